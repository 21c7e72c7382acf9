package saved

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/versions"
)

// maxFaults is how many faults of one file are named.
const maxFaults = 10

// decoder reads a file with the library's parser, and not its Unmarshal, since only
// the parser tells the line of each value.
type decoder struct {
	*Backup
	parser unstable.Parser
	// table receives the settings, and seen holds the line of each of its keys.
	table *Settings
	seen  map[string]int
	// line is the number of the line at offset.
	offset, line int
	faults       []error
	// pending holds the comments since the last key.
	pending []string
}

// decode fills in the settings. It goes on after a bad key or value, so that one
// slip does not hide the store and the hook through which it is reported.
func (b *Backup) decode(content []byte) error {
	content = plainText(content)
	for i, line := range bytes.Split(content, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return fmt.Errorf("%s, line %d: this is not UTF-8 text; save the file as UTF-8", b.File, i+1)
		}
	}
	d := decoder{Backup: b, table: &b.Settings, seen: map[string]int{}, line: 1}
	b.comments, d.parser.KeepComments = map[string][]string{}, true
	d.parser.Reset(content)
	for d.parser.NextExpression() {
		if err := d.expression(d.parser.Expression()); err != nil && len(d.faults) < maxFaults {
			d.faults = append(d.faults, fmt.Errorf("%s, line %d: %w", b.File, d.line, err))
		}
	}
	d.fileComments("")
	if syntax, ok := errors.AsType[*unstable.ParserError](d.parser.Error()); ok {
		d.moveTo(cap(content) - cap(syntax.Highlight))
		fault := syntax.Message + `; write key = "text", key = 30, key = true or key = ["one", "two"]`
		if r, size := utf8.DecodeRune(content[d.offset:]); size > 1 {
			fault = fmt.Sprintf("%#U stands outside of quotes, as a word processor leaves it; type a plain space, quote or dash in its place", r)
		}
		d.faults = append(d.faults, fmt.Errorf("%s, line %d: %s", b.File, d.line, fault))
	}
	if d.faults != nil {
		return errors.Join(d.faults...)
	}
	for _, needed := range []string{"source", "store", "mount-point"} {
		if b.Value(needed) == "" {
			return fmt.Errorf(`%s lacks the line %s = "PATH"; add it, or run setup again`, b.File, needed)
		}
	}
	if slices.ContainsFunc(b.Copies, func(c Settings) bool { return c.Store() == "" }) {
		return fmt.Errorf(`%s has a [[%s]] without the line store = "PATH"; add it`, b.File, copyTable)
	}
	return nil
}

// plainText undoes what editors do to a file without showing it: UTF-16,
// byte-order marks and other line endings.
func plainText(content []byte) []byte {
	// Without a mark, the first character tells the byte order, since it is ASCII.
	if len(content) >= 2 && (content[0] == 0 || content[1] == 0 || content[0] >= 0xfe && content[1] >= 0xfe) {
		order := unicode.LittleEndian
		if content[0] == 0 {
			order = unicode.BigEndian
		}
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(content)
		if err == nil && !bytes.ContainsRune(decoded, utf8.RuneError) {
			content = decoded
		}
	}
	plain := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(content))
	// Files that were joined have marks in the middle.
	return []byte(strings.ReplaceAll(strings.TrimLeft(plain, "\ufeff"), "\n\ufeff", "\n"))
}

// moveTo counts the lines up to an offset. Offsets only grow, so no line is counted twice.
func (d *decoder) moveTo(offset int) {
	if data := d.parser.Data(); offset > d.offset && offset <= len(data) {
		d.line += bytes.Count(data[d.offset:offset], []byte("\n"))
		d.offset = offset
	}
}

func (d *decoder) keyOf(node *unstable.Node) string {
	var parts []string
	for part := node.Key(); part.Next(); {
		d.moveTo(int(part.Node().Raw.Offset))
		parts = append(parts, string(part.Node().Data))
	}
	return strings.Join(parts, ".")
}

// noteComment keeps a node that is a comment, and reports whether it is one. The parser
// hangs further lines of a comment within a list on the first.
func (d *decoder) noteComment(node *unstable.Node) bool {
	if !node.Valid() || node.Kind != unstable.Comment {
		return false
	}
	d.pending = append(d.pending, string(node.Data))
	for more := node.Children(); more.Next(); {
		d.pending = append(d.pending, string(more.Node().Data))
	}
	return true
}

// fileComments gives the pending comments to a key. Those among the copies go to the file's end.
func (d *decoder) fileComments(key string) {
	if d.table != &d.Settings {
		key = ""
	}
	d.comments[key], d.pending = append(d.comments[key], d.pending...), nil
}

func (d *decoder) expression(node *unstable.Node) error {
	if d.noteComment(node) {
		return nil
	}
	d.noteComment(node.Next())
	name := d.keyOf(node)
	if node.Kind != unstable.KeyValue {
		d.table, d.seen = new(Settings), map[string]int{}
		if !strings.EqualFold(name, copyTable) {
			return fmt.Errorf("unknown table %q; the only one is [[%s]]", name, copyTable)
		}
		d.Copies = append(d.Copies, nil)
		d.table = &d.Copies[len(d.Copies)-1]
		return nil
	}
	k, known := lookUp(name)
	switch {
	case !known:
		return unknownKey(name)
	case d.table != &d.Settings && !k.inCopy:
		return fmt.Errorf("%s is not a setting of a copy; move it above the first [[%s]]", k.name, copyTable)
	case d.seen[k.name] != 0:
		return fmt.Errorf("%s is already set in line %d; keep one of them", k.name, d.seen[k.name])
	}
	d.seen[k.name] = d.line
	defer d.fileComments(k.name)
	if err := d.value(k, node.Value(), k.isList); err != nil {
		return fmt.Errorf("%s: %w", k.name, err)
	}
	return nil
}

func unknownKey(name string) error {
	if strings.EqualFold(name, "password") {
		return errors.New("a password is never saved here; use password-file or password-command")
	}
	if guess := cli.Nearest(strings.ReplaceAll(name, "_", "-"), Keys()); guess != "" {
		return fmt.Errorf("unknown key %q; did you mean %q?", name, guess)
	}
	return fmt.Errorf("unknown key %q; the keys are %s", name, strings.Join(Keys(), ", "))
}

func (d *decoder) value(k key, node *unstable.Node, mayBeList bool) error {
	if d.noteComment(node) {
		return nil
	}
	d.moveTo(int(node.Raw.Offset))
	switch node.Kind {
	case unstable.Array:
		if !mayBeList {
			return errors.New("give one value, not a list")
		}
		for item := node.Children(); item.Next(); {
			if err := d.value(k, item.Node(), false); err != nil {
				return err
			}
		}
		return nil
	case unstable.InlineTable:
		return d.inlineTable(k, node)
	case unstable.Bool:
		if k.kind != boolean {
			return fmt.Errorf("%s is not a value for it; to turn it off, remove the line", node.Data)
		}
	}
	return d.add(k, string(node.Data))
}

// inlineTable reads the two values that a string cannot hold: bytes that are not
// UTF-8, and a file of patterns in its place among the other patterns.
func (d *decoder) inlineTable(k key, table *unstable.Node) error {
	pair := table.Child()
	if pair.Valid() && !pair.Next().Valid() {
		switch name := d.keyOf(pair); {
		case name == "base64" && pair.Value().Kind == unstable.String:
			value, err := base64.StdEncoding.DecodeString(string(pair.Value().Data))
			if err != nil {
				return err
			}
			return d.add(k, string(value))
		case name == "from" && k.name == "exclude":
			from, _ := lookUp("exclude-from")
			return d.value(from, pair.Value(), false)
		}
	}
	return errors.New("give a value in quotes, not a table")
}

func (d *decoder) add(k key, value string) (err error) {
	switch {
	case value == "":
		return nil
	case strings.Contains(value, "\x00"):
		return errors.New("a value cannot hold a NUL character")
	case k.kind == boolean:
		if value = strings.ToLower(value); value != "true" && value != "false" {
			return fmt.Errorf("%q is neither true nor false", value)
		}
	case k.kind == number:
		value = strings.TrimSpace(value)
	case k.kind == variable:
		if name, _, ok := strings.Cut(value, "="); !ok || name == "" {
			return fmt.Errorf("%q is not NAME=value", value)
		} else if name == password.Variable {
			return unknownKey("password")
		} else if name == "AWS_SECRET_ACCESS_KEY" || name == "AWS_SESSION_TOKEN" {
			return fmt.Errorf("%s is a secret, and is never saved here; put it in ~/.aws/credentials, and give AWS_PROFILE", name)
		}
	case k.kind == filePath, k.kind == location && versions.IsLocal(value):
		if len(value) > unix.PathMax {
			return fmt.Errorf("no path is longer than %d bytes", unix.PathMax)
		}
		if value, err = expandHome(value); err != nil {
			return err
		}
		if !filepath.IsAbs(value) {
			return fmt.Errorf("%q would depend on the working folder; begin it with / or ~/", value)
		}
		value = spellAsOnDisk(filepath.Clean(value))
	case k.name == "only":
		if value, err = expandHome(value); err != nil {
			return err
		}
	}
	*d.table = append(*d.table, Setting{Key: k.name, Value: value, File: d.File, Line: d.line})
	return nil
}

// spellAsOnDisk gives each name in a path the Unicode spelling of its accents that exists,
// since some editors change it. The one that was written wins.
func spellAsOnDisk(path string) string {
	if norm.NFC.IsNormalString(path) && norm.NFD.IsNormalString(path) {
		return path
	}
	dir, name := spellAsOnDisk(filepath.Dir(path)), filepath.Base(path)
	if spellings := slices.Compact([]string{name, norm.NFC.String(name), norm.NFD.String(name)}); len(spellings) > 1 {
		for _, spelling := range spellings {
			if _, err := os.Lstat(filepath.Join(dir, spelling)); err == nil {
				return filepath.Join(dir, spelling)
			}
		}
	}
	return filepath.Join(dir, name)
}

// expandHome replaces a leading ~ or $HOME, as a shell would have done.
func expandHome(path string) (string, error) {
	first, rest, _ := strings.Cut(path, "/")
	if first != "~" && first != "$HOME" && first != "${HOME}" {
		return path, nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, rest), err
}
