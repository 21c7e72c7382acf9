package main

import (
	"os"
	"path/filepath"
	"testing"
)

func TestShellPathsInPatternsAreRerooted(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	for _, dir := range []string{"docs/sub", "src/src"} {
		if err := os.MkdirAll(filepath.Join(home, dir), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ here, source, pattern, want string }{
		{"", "docs", home + "/docs/private", "/private"},
		{"", "docs/", "~/docs/a/*.o", "/a/*.o"},
		{"", "docs", "docs/build/", "/build/"},
		{"", "docs", "./docs/build", "/build"},
		{"", "docs", "!./keep", "!/keep"},
		{"", ".", "~/.cache", "/.cache"},
		{"docs", ".", "./build", "/build"},
		{"src", "../docs", "../docs/build", "/build"},
		{"", "docs", "docs/", ""},
		{"", "docs", "/build", ""},
		{"", "docs", "sub/build", ""},
		{"", "docs", home + "/docs2/build", ""},
		{"", "src", "src/generated", ""},
		{"", "/", home + "/docs", ""},
	} {
		t.Chdir(filepath.Join(home, c.here))
		if got, ok := sourceSpellings(c.source).reroot(c.pattern); got != c.want || ok != (c.want != "") {
			t.Errorf("%+v: got %q, %v", c, got, ok)
		}
	}
}
