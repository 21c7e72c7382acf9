package console

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/yesterfs/yesterfs/cmd/internal/units"
)

const (
	// Work that ends within progressDelay shows no progress at all.
	progressDelay    = 300 * time.Millisecond
	progressInterval = 200 * time.Millisecond
	// The rate is averaged over this many of the latest samples.
	rateWindow = 50
)

// Work is how far a long job has come. A total is zero while it is unknown.
type Work struct {
	Doing             string
	Files, TotalFiles int64
	Bytes, TotalBytes int64
}

// String words the work done, without a rate.
func (w Work) String() string { return new(meter).line(time.Time{}, w) }

// ShowsProgress reports whether anybody would see ShowProgress.
func (c *Console) ShowsProgress() bool { return c.Observer != nil || c.drawsProgress() }

func (c *Console) drawsProgress() bool {
	return c.errTerminal && !c.Quiet && os.Getenv("TERM") != "dumb"
}

// ShowProgress keeps a line on the terminal up to date with what poll returns,
// until stop is called. It shows nothing in a pipe.
func (c *Console) ShowProgress(poll func() Work) (stop func()) {
	if !c.ShowsProgress() {
		return func() {}
	}
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		var m meter
		for wait := progressDelay; ; wait = progressInterval {
			select {
			case <-done:
				return
			case now := <-time.After(wait):
				work := poll()
				if c.Observer != nil {
					c.Observer(work)
				}
				if c.drawsProgress() {
					c.setStatus(m.line(now, work))
				}
			}
		}
	}()
	return func() {
		close(done)
		<-stopped
		c.setStatus("")
	}
}

// HoldProgress keeps the progress line off the screen until release is called.
func (c *Console) HoldProgress() (release func()) {
	hold := func(held bool) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.clearStatus()
		c.statusHeld = held
	}
	hold(true)
	return func() { hold(false) }
}

func (c *Console) setStatus(line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if line == "" || c.statusHeld {
		c.clearStatus()
		return
	}
	if file, ok := c.err.(*os.File); ok {
		// A line that wraps could not be drawn over.
		if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 && len(line) >= width {
			line = line[:width-1]
		}
	}
	fmt.Fprintf(c.err, "\r%s\x1b[K", line)
	c.statusShown = true
}

func (c *Console) clearStatus() {
	if c.statusShown {
		fmt.Fprint(c.err, "\r\x1b[K")
		c.statusShown = false
	}
}

// meter words a series of Work values, with the recent rate.
type meter struct {
	doing   string
	samples []sample
}

type sample struct {
	at    time.Time
	bytes int64
}

func (m *meter) line(now time.Time, w Work) string {
	if w.Doing == "" {
		return ""
	}
	if w.Doing != m.doing {
		m.doing, m.samples = w.Doing, nil
	}
	m.samples = append(m.samples[max(0, len(m.samples)-rateWindow):], sample{now, w.Bytes})

	var parts []string
	if w.TotalFiles > 0 && w.TotalFiles >= w.Files {
		parts = append(parts, units.Number(w.Files)+"/"+units.Count(w.TotalFiles, "file"))
	} else if w.Files > 0 {
		parts = append(parts, units.Count(w.Files, "file"))
	}
	if w.TotalBytes > 0 && w.TotalBytes >= w.Bytes {
		parts = append(parts, units.Bytes(w.Bytes)+"/"+units.Bytes(w.TotalBytes))
	} else if w.Bytes > 0 {
		parts = append(parts, units.Bytes(w.Bytes))
	}
	if first := m.samples[0]; w.Bytes > first.bytes {
		rate := float64(w.Bytes-first.bytes) / now.Sub(first.at).Seconds()
		parts = append(parts, units.Bytes(int64(rate))+"/s")
		const longest = 1e9 // seconds; a Duration holds it
		if left := float64(w.TotalBytes-w.Bytes) / rate; left > 0 && left < longest {
			parts = append(parts, units.Duration(time.Duration(left+1)*time.Second)+" left")
		}
	}
	if len(parts) == 0 {
		return w.Doing + "..."
	}
	return w.Doing + ": " + strings.Join(parts, ", ")
}
