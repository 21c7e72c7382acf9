package main

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

// existingShown is how many files are named for merely existing. A restore into
// the live folder meets thousands, which would bury the real failures.
const existingShown = 20

// warnings prints the files that a call could not handle, and keeps them all for JSON.
type warnings struct {
	ui       *console.Console
	keep     bool
	kept     []warningJSON
	existing int
}

type warningJSON struct {
	pathJSON
	Message string `json:"message"`
}

func newWarnings(ui *console.Console, keep bool) *warnings {
	return &warnings{ui: ui, keep: keep, kept: []warningJSON{}}
}

func (w *warnings) add(warning versions.Warning) {
	if w.keep {
		w.kept = append(w.kept, warningJSON{newPathJSON(warning.Path), warning.Err.Error()})
	}
	if errors.Is(warning.Err, fs.ErrExist) && !errors.Is(warning.Err, syscall.ENOTEMPTY) {
		if w.existing++; w.existing == existingShown+1 {
			w.ui.Warnf("more files exist already; --json lists them all")
		}
		if w.existing > existingShown {
			return
		}
	}
	w.ui.Warnf("%s: %v", warning.Path, warning.Err)
}
