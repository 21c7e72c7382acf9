package catalog

import (
	"cmp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// SameName reports whether two names read the same. Unicode can spell é as one
// character, as keyboards do, or as e and an accent, as a Mac's filesystems do.
func SameName(a, b string) bool { return a == b || norm.NFC.String(a) == norm.NFC.String(b) }

// hasOneSpelling reports whether a name is plain ASCII.
func hasOneSpelling(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf })
}

// Spellings returns the stored paths that read the same as a path. If that very
// path is stored, it comes first.
func (c *Catalog) Spellings(path string) ([]string, error) {
	root, err := c.child(c.top(), "")
	if err != nil || root == nil {
		return nil, err
	}
	return c.spellingsBelow(root, "", path)
}

func (c *Catalog) spellingsBelow(n *node, dir, rest string) (paths []string, err error) {
	if rest == "" {
		return []string{dir}, nil
	}
	name, rest, _ := strings.Cut(rest, "/")
	names := []string{name}
	if !hasOneSpelling(name) {
		err = c.eachChild(n, "", func(child *node) bool {
			if child.name != name && SameName(child.name, name) {
				names = append(names, child.name)
			}
			return true
		})
	}
	for _, name := range names {
		child, failed := c.child(n, name)
		if child != nil {
			var more []string
			more, failed = c.spellingsBelow(child, Join(dir, name), rest)
			paths = append(paths, more...)
		}
		err = cmp.Or(err, failed)
	}
	return paths, err
}

// cutFolder returns what follows a folder in an absolute path, in either spelling.
func cutFolder(path, folder string) (rest string, inside bool) {
	rest = strings.TrimPrefix(path, "/")
	for want := range strings.FieldsFuncSeq(folder, func(r rune) bool { return r == '/' }) {
		var name string
		if name, rest, _ = strings.Cut(rest, "/"); !SameName(name, want) {
			return "", false
		}
	}
	return rest, true
}
