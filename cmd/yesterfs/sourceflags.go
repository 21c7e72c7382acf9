package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

// patternFileCutoff ends the reading of an endless file. It lies above the size
// that versions.ReadPatterns accepts, so no file is cut short unnoticed.
const patternFileCutoff = 16 << 20

// sourceFlags choose which files of the source are backed up.
type sourceFlags struct {
	excludes      []exclusion // in the order given, since a later rule wins
	only          []string
	sourceName    string
	oneFileSystem bool
	trustMtime    bool
}

// exclusion is one --exclude or one --exclude-from.
type exclusion struct {
	text   string
	isFile bool
}

func addSourceFlags(flags *pflag.FlagSet) *sourceFlags {
	s := &sourceFlags{}
	add := func(isFile bool) func(string) error {
		return func(text string) error {
			s.excludes = append(s.excludes, exclusion{text, isFile})
			return nil
		}
	}
	flags.Func("exclude", "leave out what matches `PATTERN`, by the rules of gitignore; can be repeated", add(false))
	flags.Func("exclude-from", "read such patterns from `FILE`; can be repeated", add(true))
	flags.Func("only", "back up just this `PATH` from the top of the source; can be repeated", func(path string) error {
		s.only = append(s.only, path)
		return nil
	})
	flags.BoolVarP(&s.oneFileSystem, "one-file-system", "x", false, "do not enter other mounted filesystems")
	flags.StringVar(&s.sourceName, "source-name", "", "record the source, which is a snapshot, under the live folder's `PATH`")
	flags.BoolVar(&s.trustMtime, "trust-mtime", false, "on a share, FAT or FUSE, do not read files whose path, size and mtime are as before")
	return s
}

// apply puts the flags into the options for a backup of source.
func (s *sourceFlags) apply(ui *console.Console, source string, how *versions.BackupOptions) (err error) {
	how.Only, how.SourceName, how.OneFileSystem, how.TrustMtime = s.only, s.sourceName, s.oneFileSystem, s.trustMtime
	how.Exclude, err = s.patterns(ui, source)
	return err
}

// arguments turns the flags back into words, for another run of the program in
// any working folder.
func (s *sourceFlags) arguments() ([]string, error) {
	var words []string
	for _, e := range s.excludes {
		if !e.isFile {
			words = append(words, "--exclude="+e.text)
			continue
		}
		absolute, err := filepath.Abs(e.text)
		if err != nil {
			return nil, err
		}
		words = append(words, "--exclude-from="+absolute)
	}
	if s.oneFileSystem {
		words = append(words, "--one-file-system")
	}
	if s.trustMtime {
		words = append(words, "--trust-mtime")
	}
	for _, path := range s.only {
		words = append(words, "--only="+path)
	}
	if s.sourceName == "" {
		return words, nil
	}
	name, err := filepath.Abs(s.sourceName)
	return append(words, "--source-name="+name), err
}

// patterns returns every rule, with the files read.
func (s *sourceFlags) patterns(ui *console.Console, source string) ([]string, error) {
	var patterns []string
	for _, e := range s.excludes {
		if !e.isFile {
			patterns = append(patterns, e.text)
			continue
		}
		more, err := readPatternFile(e.text)
		if err != nil {
			return nil, fmt.Errorf("--exclude-from %s: %w", e.text, err)
		}
		if i := slices.IndexFunc(more, func(pattern string) bool { return !utf8.ValidString(pattern) }); i >= 0 {
			ui.Warnf("%s is not UTF-8, so %s matches only names with those very bytes; save the file as UTF-8", e.text, more[i])
		}
		patterns = append(patterns, more...)
	}
	if len(patterns) == 0 {
		return nil, nil
	}
	spellings := sourceSpellings(cmp.Or(s.sourceName, source))
	for _, pattern := range patterns {
		if meant, ok := spellings.reroot(pattern); ok {
			ui.Warnf("the pattern %s matches nothing, since patterns are paths from the top of the source; write %s", pattern, meant)
		}
	}
	return patterns, nil
}

func readPatternFile(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err) // The caller names the path.
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, patternFileCutoff))
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	return versions.ReadPatterns(content)
}
