// Package unified prints changes to files as a unified diff that patch and git apply accept.
//
// The hunks come from an anchored diff, whose time is O(n log n) in the lines
// however much has changed. This package adds the headers, and the cases that have
// no hunks: empty, binary and special files.
package unified

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/diff"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
)

// maxText is the size of the largest file whose lines are compared. That takes about ten times as much memory.
const maxText = 64 << 20

// Change is a file whose content differs. A side is nil if the file is absent there.
type Change struct {
	Name     string
	Old, New *File
}

// File is one side of a change.
type File struct {
	Mode   uint32 // st_mode
	Size   int64
	Target string // of a symlink
	Label  string // says which version it is
	// Open returns a regular file's content. The reader is closed if it is an io.Closer.
	Open func() (io.Reader, error)
}

func (f *File) is(kind uint32) bool { return f != nil && f.Mode&unix.S_IFMT == kind }

// text returns a side's content or, if it has no lines to compare, what kind of file it is.
func (f *File) text() (content []byte, kind string, err error) {
	switch {
	case f == nil:
		return nil, "", nil
	case f.is(unix.S_IFLNK):
		return []byte(f.Target), "", nil
	case !f.is(unix.S_IFREG):
		return nil, "Special", nil
	}
	r, err := f.Open()
	if err != nil {
		return nil, "", err
	}
	if closer, ok := r.(io.Closer); ok {
		defer closer.Close()
	}
	// Most binary files give themselves away at once, and need not be read further.
	var read bytes.Buffer
	for _, more := range []int64{8 << 10, maxText} {
		if _, err := read.ReadFrom(io.LimitReader(r, more)); err != nil {
			return nil, "", err
		}
		if bytes.IndexByte(read.Bytes(), 0) >= 0 {
			return nil, "Binary", nil
		}
		if f.Size > maxText {
			return nil, "Large", nil
		}
	}
	return read.Bytes(), "", nil
}

// hunks returns a change's hunks or, if it has no lines to compare, what kind of file it is.
func (c Change) hunks() (hunks, kind string, err error) {
	old, kind, err := c.Old.text()
	if kind != "" || err != nil {
		return "", kind, err
	}
	fresh, kind, err := c.New.text()
	if kind != "" || err != nil {
		return "", kind, err
	}
	patch := string(diff.Diff("", old, "", fresh))
	return patch[max(0, strings.Index(patch, "@@")):], "", nil
}

// needsGitHeader reports whether a plain diff could not express the change.
func (c Change) needsGitHeader() bool {
	return c.Old.is(unix.S_IFLNK) || c.New.is(unix.S_IFLNK) || c.Old == nil && c.New.Size == 0 || c.New == nil && c.Old.Size == 0
}

// Print writes the diff. It has git's extended headers only if some change needs them:
// with them, git apply reads names from the top of its repository, and not from the working folder.
func Print(ui *console.Console, changes []Change) error {
	extended := slices.ContainsFunc(changes, Change.needsGitHeader)
	for _, c := range changes {
		steps := []Change{c}
		if c.Old != nil && c.New != nil && c.Old.is(unix.S_IFLNK) != c.New.is(unix.S_IFLNK) {
			steps = []Change{{c.Name, c.Old, nil}, {c.Name, nil, c.New}}
		}
		for _, step := range steps {
			if err := step.print(ui, extended); err != nil {
				return fmt.Errorf("%s: %w", c.Name, err)
			}
		}
	}
	return nil
}

func (c Change) print(ui *console.Console, extended bool) error {
	hunks, kind, err := c.hunks()
	if err != nil {
		return err
	}
	header := func(format string, args ...any) { ui.Line(console.Yellow, fmt.Sprintf(format+"\n", args...)) }
	oldName, oldLabel := c.side("a/", c.Old)
	newName, newLabel := c.side("b/", c.New)
	if kind != "" {
		header("%s files %s and %s differ", kind, oldName, newName)
		return nil
	}
	if hunks == "" && c.Old != nil && c.New != nil {
		return nil // Only the holes differ.
	}
	if extended {
		header("diff --git %s %s", quote("a/"+c.Name, " "), quote("b/"+c.Name, " "))
		const emptyBlob = "e69de29" // Without git's name for no bytes, patch will not delete an empty file.
		switch {
		case c.Old == nil:
			header("new file mode %o", c.New.gitMode())
		case c.New == nil && hunks == "":
			header("deleted file mode %o", c.Old.gitMode())
			header("index %s..0000000", emptyBlob)
		case c.New == nil:
			header("deleted file mode %o", c.Old.gitMode())
		case c.New.is(unix.S_IFLNK):
			header("index 1111111..2222222 %o", c.New.gitMode()) // patch learns from this line alone that it is a symlink.
		}
	}
	if hunks == "" {
		header("") // It keeps a following "Binary files" line apart from this header.
		return nil
	}
	header("--- %s%s", oldName, oldLabel)
	header("+++ %s%s", newName, newLabel)
	colors := map[byte]console.Color{'@': console.Cyan, '-': console.Red, '+': console.Green}
	for line := range strings.Lines(hunks) {
		ui.Line(colors[line[0]], line)
	}
	return nil
}

func (c Change) side(prefix string, f *File) (name, label string) {
	if f == nil {
		return "/dev/null", ""
	}
	return quote(prefix+c.Name, ""), "\t" + f.Label
}

func (f *File) gitMode() uint32 {
	switch {
	case f.is(unix.S_IFLNK):
		return unix.S_IFLNK
	case f.Mode&0o100 != 0:
		return unix.S_IFREG | 0o755
	}
	return unix.S_IFREG | 0o644
}

// quote writes a name as a C string if it has a control character, a quote, a backslash or one of also in it.
func quote(name, also string) string {
	var quoted strings.Builder
	for _, c := range []byte(name) {
		switch {
		case c < ' ' || c == 0x7f:
			fmt.Fprintf(&quoted, `\%03o`, c)
		case c == '"' || c == '\\':
			quoted.Write([]byte{'\\', c})
		default:
			quoted.WriteByte(c)
		}
	}
	if quoted.Len() == len(name) && !strings.ContainsAny(name, also) && !strings.HasSuffix(name, " ") {
		return name
	}
	return `"` + quoted.String() + `"`
}

// PrintStat writes one line for each change.
func PrintStat(ui *console.Console, changes []Change) error {
	for _, c := range changes {
		hunks, kind, err := c.hunks()
		if err != nil {
			return fmt.Errorf("%s: %w", c.Name, err)
		}
		amount := fmt.Sprintf("+%d -%d", strings.Count(hunks, "\n+"), strings.Count(hunks, "\n-"))
		if kind != "" {
			amount = fmt.Sprintf("%s, %s -> %s", strings.ToLower(kind), c.Old.size(), c.New.size())
		}
		switch {
		case c.Old == nil:
			ui.Colorf(console.Green, "N %s | %s", c.Name, amount)
		case c.New == nil:
			ui.Colorf(console.Red, "D %s | %s", c.Name, amount)
		default:
			ui.Printf("U %s | %s", c.Name, amount)
		}
	}
	return nil
}

func (f *File) size() string {
	if f == nil {
		return units.Bytes(0)
	}
	return units.Bytes(f.Size)
}
