package main

import (
	"context"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

// sourceReport is the outcome of verify --source. A nil one stands for a verify without that option.
type sourceReport struct {
	Point     pointJSON     `json:"point"`
	Files     int64         `json:"files"`
	BytesRead int64         `json:"bytes_read"`
	Differing []pathJSON    `json:"differing"`
	Warnings  []warningJSON `json:"warnings"`
}

// compareSource names the files that differ or cannot be read; with asJSON, only the latter.
func compareSource(ctx context.Context, ui *console.Console, store *versions.Store, source string, asJSON bool) (*sourceReport, error) {
	progress, stop := showProgress(ui)
	c, err := store.CompareSource(ctx, source, versions.CompareOptions{Progress: progress, Stalled: warnOfStall(ui)})
	stop()
	if err != nil {
		return nil, err
	}
	warned := newWarnings(ui, true)
	for _, warning := range c.Warnings {
		warned.add(warning)
	}
	if !asJSON {
		for _, path := range c.Differing {
			ui.Colorf(console.Red, "differs  %s", path)
		}
		ui.Summaryf("Compared %s of the source with %s; read %s", units.Count(c.Files, "file"), c.Point.Name, units.Bytes(c.Bytes))
	}
	return &sourceReport{newPointJSON(c.Point), c.Files, c.Bytes, newPathsJSON(c.Differing), warned.kept}, nil
}

// outcome returns the error that the report calls for, if any.
func (r *sourceReport) outcome() error {
	switch {
	case r == nil:
	case len(r.Differing) > 0:
		return incompletef("%s in the source changed with no sign of it in size or times, and the store may hold the good version; look at both\n"+
			"to get the stored version back: yesterfs restore STORE latest SOURCE PATH --overwrite\n"+
			"to store the live one: yesterfs backup SOURCE STORE --rehash", units.Count(len(r.Differing), "file"))
	case len(r.Warnings) > 0:
		return incompletef("the source could not be compared in full, as the warnings above say")
	}
	return nil
}

func newPathsJSON(paths []string) []pathJSON {
	all := make([]pathJSON, len(paths))
	for i, path := range paths {
		all[i] = newPathJSON(path)
	}
	return all
}

func warnOfStall(ui *console.Console) func(path string) {
	return func(path string) { ui.Warnf("%s: its filesystem does not answer; waiting for it", path) }
}
