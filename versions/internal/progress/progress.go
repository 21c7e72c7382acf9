// Package progress counts long work for whoever is watching it.
package progress

import "sync"

// Report is how far one stage of the work has come. A total of 0 is not known.
type Report struct {
	Stage             string
	Files, TotalFiles int64
	Bytes, TotalBytes int64
}

// Meter passes each step on to a function, one call at a time. A nil Meter does nothing.
type Meter struct {
	mu     sync.Mutex
	now    Report
	report func(Report)
}

// New returns a meter, or nil if report is.
func New(report func(Report)) *Meter {
	if report == nil {
		return nil
	}
	return &Meter{report: report}
}

// Stage starts counting anew.
func (m *Meter) Stage(name string, files, bytes int64) {
	m.Set(Report{Stage: name, TotalFiles: files, TotalBytes: bytes})
}

// Continue names a stage that has no count of its own, and keeps the last one's.
func (m *Meter) Continue(name string) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.now.Stage = name
		m.report(m.now)
	}
}

// Set replaces the count.
func (m *Meter) Set(r Report) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.now = r
		m.report(r)
	}
}

// Add counts work done.
func (m *Meter) Add(files, bytes int64) {
	if m != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.now.Files += files
		m.now.Bytes += bytes
		m.report(m.now)
	}
}
