package schedule

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// ErrRunning means that the same job is under way on the same store.
var ErrRunning = errors.New("it is running already; `yesterfs status` shows how far it is")

// Progress is how far a job that is running has come.
type Progress struct {
	Job        Job       `json:"job"`
	Started    time.Time `json:"started"`
	Stage      string    `json:"stage"`
	Files      int64     `json:"files"`
	TotalFiles int64     `json:"total_files"`
	Bytes      int64     `json:"bytes"`
	TotalBytes int64     `json:"total_bytes"`
}

// Run marks a job as running, by a lock on the file that holds its progress. The lock
// ends with the process, so a crash leaves no job that seems to run for ever.
type Run struct {
	file    *os.File
	job     Job
	started time.Time
}

// progressSize is the size to which the file is padded, so that one write replaces it.
const progressSize = 512

func (r Records) running(job Job) Record[Progress] {
	return record[Progress](r, "running", "-"+string(job))
}

// Begin marks a job as running until End is called, or fails with ErrRunning.
func (r Records) Begin(job Job) (*Run, error) {
	path := r.running(job).path
	// The folder for a failure is made now, while there may still be room for it.
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.MkdirAll(filepath.Dir(r.Failure(job).path), 0o700)); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// Unlike flock, this kind of lock can be asked about without taking it.
	if err := unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		file.Close()
		if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
			return nil, ErrRunning
		}
		return nil, err
	}
	run := &Run{file, job, time.Now()}
	run.Report(Progress{Stage: "starting"})
	return run, nil
}

// Report tells other processes how far the job is.
func (r *Run) Report(p Progress) {
	p.Job, p.Started = r.job, r.started
	if content, err := json.Marshal(p); err == nil && len(content) <= progressSize {
		// On a full disk status says only that the job is running.
		_, _ = r.file.WriteAt(append(content, bytes.Repeat([]byte{' '}, progressSize-len(content))...), 0)
	}
}

// End takes the mark away.
func (r *Run) End() { r.file.Close() }

// Running returns the progress of a job, or nil if it is not running.
func (r Records) Running(job Job) *Progress {
	file, err := os.Open(r.running(job).path)
	if err != nil {
		return nil
	}
	defer file.Close()
	lock := unix.Flock_t{Type: unix.F_RDLCK}
	if unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type == unix.F_UNLCK {
		return nil
	}
	if progress, _ := r.running(job).Read(); progress != nil { // It may be half written.
		return progress
	}
	return &Progress{Job: job, Started: time.Now()}
}
