package fusefs

import (
	"path"
	"path/filepath"
	"testing"
)

func FuzzConfinedLinksStayInTheirPoint(f *testing.F) {
	for _, source := range []string{"/", "/home/ann", ""} {
		for _, target := range []string{"/", "/home/ann", "/home/ann/../bob", "/../..", "../../../../x", "b/../../..", "..", ".", "//x"} {
			f.Add(source, "a", target)
			f.Add(source, "", target)
		}
	}
	f.Fuzz(func(t *testing.T, source, dir, target string) {
		if dir != "" && !filepath.IsLocal(dir) || target == "" {
			t.Skip()
		}
		text := target
		if inside, left := confine(source, dir, target); left {
			text = relative(dir, inside)
		}
		if path.IsAbs(text) || !filepath.IsLocal(path.Join(dir, text)) {
			t.Errorf("a link to %q in %q of %q becomes %q", target, dir, source, text)
		}
	})
}
