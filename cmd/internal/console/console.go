// Package console is the program's voice: results on standard output, and
// warnings, errors and progress on standard error. Names can hold any bytes,
// so nothing reaches a terminal without being escaped.
package console

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"golang.org/x/term"
)

// Color is a terminal's code for a way to show text.
type Color string

// The colors in use.
const (
	Red    Color = "31"
	Green  Color = "32"
	Yellow Color = "33"
	Cyan   Color = "36"
	Faint  Color = "2"
)

// Console writes to the program's two output streams. Its methods may be
// called from several goroutines.
type Console struct {
	// Quiet drops summaries and progress.
	Quiet bool
	// Observer, if set, is told of progress too, wherever the output goes.
	Observer func(Work)

	mu                       sync.Mutex
	out                      *bufio.Writer
	err                      io.Writer
	outTerminal, errTerminal bool
	color                    bool
	statusShown              bool // a progress line is on the screen
	statusHeld               bool // a prompt owns the screen
}

// New returns a Console on the given streams. Call Flush when done.
func New(stdout, stderr io.Writer) *Console {
	return &Console{
		out:         bufio.NewWriter(stdout),
		err:         stderr,
		outTerminal: isTerminal(stdout),
		errTerminal: isTerminal(stderr),
		color:       os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb",
	}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// IsWatched reports whether warnings and errors go to a terminal.
func (c *Console) IsWatched() bool { return c.errTerminal }

// Stdout returns standard output, for the program's own text. It is buffered
// until Flush, and not for use by several goroutines.
func (c *Console) Stdout() io.Writer { return c.out }

// Stderr returns standard error, for the program's own text.
func (c *Console) Stderr() io.Writer { return c.err }

// Flush writes out the results, and returns the first error in writing any.
func (c *Console) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.out.Flush()
}

// Printf writes one line of results. On a terminal the line is escaped; in a
// pipe names keep their bytes, and lines wait in a buffer until Flush.
func (c *Console) Printf(format string, args ...any) {
	c.Colorf("", format, args...)
}

// Colorf is Printf in a color, where colors are wanted.
func (c *Console) Colorf(color Color, format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.outTerminal {
		fmt.Fprintln(c.out, line)
		return
	}
	c.clearStatus()
	fmt.Fprintln(c.out, c.paint(color, Escape(line)))
	_ = c.out.Flush() // The error is kept for Flush.
}

// Summaryf writes a line that says what was done, at once, unless Quiet is set.
func (c *Console) Summaryf(format string, args ...any) {
	if !c.Quiet {
		c.Printf(format, args...)
		_ = c.Flush() // The error is kept for the last Flush.
	}
}

// Notef writes a remark to standard error, unless Quiet is set.
func (c *Console) Notef(format string, args ...any) {
	if !c.Quiet {
		c.report("", "", Escape(fmt.Sprintf(format, args...)))
	}
}

// Warnf writes a warning to standard error. It is always escaped, since a log
// is read on a terminal sooner or later.
func (c *Console) Warnf(format string, args ...any) {
	c.report(Yellow, "warning: ", Escape(fmt.Sprintf(format, args...)))
}

// Error writes an error to standard error. Lines after the first are indented,
// so that a name with a newline in it cannot pass for a message of its own.
func (c *Console) Error(err error) {
	lines := strings.Split(err.Error(), "\n")
	for i, line := range lines {
		lines[i] = Escape(line)
	}
	c.report(Red, "yesterfs: ", strings.Join(lines, "\n  "))
}

func (c *Console) report(color Color, label, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clearStatus()
	_ = c.out.Flush() // Keeps the order when both streams go to one place.
	if c.errTerminal {
		label = c.paint(color, label)
	}
	fmt.Fprintf(c.err, "%s%s\n", label, text)
}

func (c *Console) paint(color Color, text string) string {
	if color == "" || !c.color {
		return text
	}
	return "\x1b[" + string(color) + "m" + text + "\x1b[0m"
}
