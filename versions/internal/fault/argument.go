package fault

import (
	"errors"
	"fmt"
)

// Errors that lie with what was asked for, and not with the store.
var (
	ErrBadArgument = errors.New("bad argument")
	ErrNoPoint     = errors.New("no such point")
	// ErrPruned is the ErrNoPoint for a point that is asked for by its number.
	ErrPruned = fmt.Errorf("%w: it has been pruned; `yesterfs points` lists those that remain", ErrNoPoint)
)

// WithClass returns an error that also matches class, without saying so in its text.
func WithClass(err, class error) error { return classed{err, class} }

// BadArgument makes an error match ErrBadArgument.
func BadArgument(err error) error { return classed{err, ErrBadArgument} }

type classed struct {
	error
	class error
}

func (e classed) Unwrap() []error { return []error{e.error, e.class} }
