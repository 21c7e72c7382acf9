package main

import (
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

// This file holds the parts that several commands' JSON shares. Fields may be
// added, but scripts depend on those that exist.

func addJSONFlag(flags *pflag.FlagSet) *bool {
	return flags.Bool("json", false, "print the result as JSON")
}

// pathJSON is a path that survives JSON, whatever its bytes.
type pathJSON struct {
	Path       string `json:"path"`
	PathBase64 []byte `json:"path_base64,omitempty"`
}

func newPathJSON(path string) pathJSON { return pathJSON{path, console.ExactBytes(path)} }

// pointJSON names a point.
type pointJSON struct {
	Name string    `json:"name"`
	Time time.Time `json:"time"`
}

func newPointJSON(p versions.Point) pointJSON { return pointJSON{p.Name, p.Time} }

type entryJSON struct {
	Type string `json:"type"`
	Size int64  `json:"size"`
}

func newEntryJSON(e *versions.Entry) entryJSON { return entryJSON{entryType(e), e.Size} }

func entryType(e *versions.Entry) string {
	switch e.Mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		return "file"
	case syscall.S_IFDIR:
		return "folder"
	case syscall.S_IFLNK:
		return "symlink"
	case syscall.S_IFIFO:
		return "fifo"
	case syscall.S_IFSOCK:
		return "socket"
	}
	return "device"
}

type changeJSON struct {
	Change string `json:"change"`
	pathJSON
	OldPath       string `json:"old_path,omitempty"`
	OldPathBase64 []byte `json:"old_path_base64,omitempty"`
	Edited        bool   `json:"edited"`
	entryJSON
}

func newChangeJSON(c *versions.Change) changeJSON {
	return changeJSON{
		Change: changeWord(c.Kind), pathJSON: newPathJSON(c.Path),
		OldPath: c.OldPath, OldPathBase64: console.ExactBytes(c.OldPath),
		Edited: c.Edited, entryJSON: newEntryJSON(&c.Entry),
	}
}

// printJSONList prints an array that holds the JSON form of each item.
func printJSONList[Item, Form any](ui *console.Console, items []Item, form func(*Item) Form) error {
	list := console.NewList[Form](ui)
	for i := range items {
		if !list.Add(form(&items[i])) {
			break
		}
	}
	return list.Close()
}

// neverNull makes an empty list [] in JSON.
func neverNull(texts []string) []string { return append([]string{}, texts...) }
