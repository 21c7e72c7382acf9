package wire

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// LinkError means that the connection has ended. It wraps nothing: a pipe that
// ends early must never be taken for a file that does.
type LinkError struct{ Cause string }

func (e *LinkError) Error() string { return e.Cause }

// NoiseError is the LinkError for a server that began with something other than its greeting.
type NoiseError struct{ Printed string }

func (e *NoiseError) Error() string { return e.Unwrap().Error() }

func (e *NoiseError) Unwrap() error {
	return &LinkError{fmt.Sprintf("it printed %q before yesterfs could answer; "+
		"a login script there, such as ~/.bashrc, must print nothing when there is no terminal", e.Printed)}
}

// IsLink reports whether err means that the connection has ended.
func IsLink(err error) bool { return errors.As(err, new(*LinkError)) }

var (
	// ErrClosed means that the other side closed the pipe, or that it broke.
	ErrClosed = &LinkError{"the connection was closed"}
	errLeft   = &LinkError{"this side has closed the connection"}
)

// Violation returns the error for bytes that the protocol does not allow.
func Violation(what string) error { return errors.New("the other side broke the protocol: " + what) }

const maxErrorText = 4096

// outcome ends a call. It has no text after a success.
type outcome struct {
	text    string
	classes uint64 // bit i: the error matches Config.Classes[i]
	holder  string // of the store's lock, if that was the obstacle
}

func (o *outcome) fields(c *Codec) {
	c.Text(&o.text)
	c.Uint(&o.classes)
	c.Text(&o.holder)
}

func outcomeOf(err error, classes []error) (o outcome) {
	if err == nil {
		return o
	}
	if o.text = Printable(err.Error()); o.text == "" {
		o.text = "it failed"
	}
	if locked, ok := errors.AsType[*storage.LockedError](err); ok {
		o.holder = locked.Holder
	}
	for i, class := range classes {
		if errors.Is(err, class) {
			o.classes |= 1 << i
		}
	}
	return o
}

// remoteError is an error of the other side's.
type remoteError struct {
	text    string
	classes []error
}

func (e *remoteError) Error() string   { return e.text }
func (e *remoteError) Unwrap() []error { return e.classes }

func (o *outcome) err(config *Config) error {
	if o.text == "" {
		return nil
	}
	e := &remoteError{text: config.Peer + ": " + Printable(o.text)}
	if o.holder != "" {
		e.classes = append(e.classes, &storage.LockedError{Holder: Printable(o.holder)})
	}
	for i, class := range config.Classes {
		if o.classes&(1<<i) != 0 {
			e.classes = append(e.classes, class)
		}
	}
	return e
}

// Printable bounds text from the other side, and makes it safe for a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case !unicode.IsPrint(r):
			return '?'
		}
		return r
	}, text[:min(len(text), maxErrorText)])
}
