package main

import (
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/versions"
)

// The exit codes. Scripts depend on them.
const (
	exitOK         = 0
	exitFailed     = 1
	exitUsage      = 2
	exitIncomplete = 3
	exitDamaged    = 4
	exitSignal     = 128 // plus the signal's number
)

// incompleteError means that the work was done, but not for every file.
type incompleteError struct{ error }

func incompletef(format string, args ...any) error {
	return incompleteError{fmt.Errorf(format, args...)}
}

// damageError means that the work found damage in the store.
type damageError struct{ error }

func damagef(format string, args ...any) error {
	return damageError{fmt.Errorf(format, args...)}
}

func exitCode(err error) int {
	switch {
	case err == nil:
		return exitOK
	case errors.As(err, new(*cli.UsageError)), errors.Is(err, versions.ErrBadArgument):
		return exitUsage
	case errors.As(err, new(damageError)), errors.Is(err, versions.ErrDamaged):
		return exitDamaged
	case errors.As(err, new(incompleteError)):
		return exitIncomplete
	}
	return exitFailed
}
