package ignore

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestRules(t *testing.T) {
	var none *Rules
	root := none.With("", []string{"build/", "/tmp", "*.o", "!keep.o", "doc/**/*.pdf", `\#x`, "# y", `z\  `, "\xfe", "[bad"})
	rules := root.With("sub", []string{"!*.o", "/here"})
	for _, c := range []struct {
		path                     string
		isDir, excluded, matched bool
	}{
		{"a/build", true, true, true}, {"a/build", false, false, false},
		{"tmp", false, true, true}, {"a/tmp", true, false, false},
		{"a/x.o", false, true, true}, {"a/keep.o", false, false, true},
		{"doc/x.pdf", false, true, true}, {"doc/a/b/x.pdf", false, true, true},
		{"#x", false, true, true}, {"# y", false, false, false}, {"z ", false, true, true},
		{"\xfe", false, true, true}, {"\xff", false, false, false}, {"[bad", false, false, false},
		{"sub/x.o", false, false, true}, {"subway/x.o", false, true, true},
		{"sub/here", false, true, true}, {"sub/a/here", false, false, false}, {"", true, false, false},
	} {
		if e, m := rules.Match(c.path, c.isDir); e != c.excluded || m != c.matched {
			t.Errorf("got %v, %v for %+v", e, m, c)
		}
		if _, m := none.Match(c.path, c.isDir); m {
			t.Errorf("the empty rules match %q", c.path)
		}
	}
	if e, _ := root.Match("sub/x.o", false); !e {
		t.Error("With changed its receiver")
	}
	if Check("[bad") == nil || Check("# [") != nil || Check("*.o") != nil {
		t.Error("Check is wrong")
	}
}

// A matcher that backtracks freely would not finish this.
func TestManyWildcards(t *testing.T) {
	rules := (*Rules)(nil).With("", []string{strings.Repeat("*a", 60) + "*[b]", strings.Repeat("**/a*/", 60) + "[b]"})
	if _, m := rules.Match(strings.Repeat("aaa/", 500)+strings.Repeat("a", 255), false); m {
		t.Error("matched")
	}
}

var (
	nameParts    = []string{"a", "a", "a", "b", "b", "B", "1", ".o", "-", " ", "]", "[", "!", "#", "*", `\`, "é", "\xfe", "\t", "\v"}
	patternParts = []string{"a", "a", "b", "b", "*", "*", "*", "**", "**/", "/**", "/**/", "/", "/", "?", "***", `\/`, `\`,
		"[", "]", "[ab]", "[!a]", "[^b]", "[a-b]", "[b-a]", "[]-b]", "[a-]", `[\]]`, "[+-a-c]", "[/a]", "[é]", "[[:a]", "[[:]",
		"[[:alpha:]]", "[[:upper:][:digit:]]", "[[:space:]]", "[![:punct:]]", "[[:print:]-a]", "[[:no:]]"}
)

func join(rng *rand.Rand, most int, sets ...[]string) string {
	var s string
	for range 1 + rng.IntN(most) {
		set := sets[rng.IntN(len(sets))]
		s += set[rng.IntN(len(set))]
	}
	return s
}

func TestAgreesWithGit(t *testing.T) {
	top := t.TempDir()
	git := func(stdin string, args ...string) string {
		cmd := exec.Command("git", args...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = top, strings.NewReader(stdin), os.Stderr
		cmd.Env = []string{"HOME=" + top, "GIT_CONFIG_NOSYSTEM=1"}
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("git %s: %v", args[0], err)
		}
		return string(out)
	}
	git("", "init", "-q", "-b", "main")

	rng := rand.New(rand.NewPCG(1, 2))
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	type verdict struct {
		excluded, matched bool
		files             string
	}
	ours := map[string]verdict{}
	var grow func(dir string, depth int, rules *Rules, files string)
	grow = func(dir string, depth int, rules *Rules, files string) {
		must(os.Mkdir(filepath.Join(top, dir), 0o700))
		if depth == 0 || rng.IntN(4) == 0 {
			var file bytes.Buffer
			for range 1 + rng.IntN(6) {
				fmt.Fprintln(&file, join(rng, 1, []string{"", "", "!", "/", "!/"})+join(rng, 5, patternParts, patternParts[:14], nameParts))
			}
			must(os.WriteFile(filepath.Join(top, dir, ".gitignore"), file.Bytes(), 0o600))
			rules = rules.With(dir, strings.Split(file.String(), "\n"))
			files += fmt.Sprintf("\n%q: %q", dir, file.String())
		}
		for range 5 {
			p, isDir := path.Join(dir, join(rng, 2, nameParts, nameParts[:5])), depth < 3 && rng.IntN(2) == 0
			if _, taken := ours[p]; taken {
				continue
			}
			excluded, matched := rules.Match(p, isDir)
			ours[p] = verdict{excluded, matched, files}
			switch {
			case isDir && !excluded:
				grow(p, depth+1, rules, files)
			case isDir:
				must(os.Mkdir(filepath.Join(top, p), 0o700))
			} // git takes what does not exist for a file
		}
	}
	for i := range 400 {
		grow(fmt.Sprint(i), 0, nil, "")
	}

	paths := slices.Sorted(maps.Keys(ours))
	fields := strings.Split(git(strings.Join(paths, "\x00")+"\x00", "check-ignore", "--no-index", "--stdin", "-z", "-v", "-n"), "\x00")
	if len(fields) != 4*len(paths)+1 {
		t.Fatalf("git gave %d fields for %d paths", len(fields), len(paths))
	}
	matches := 0
	for f := range slices.Chunk(fields[:len(fields)-1], 4) {
		pattern, v := f[2], ours[f[3]]
		if v.matched != (f[0] != "") || v.excluded != (v.matched && !strings.HasPrefix(pattern, "!")) {
			t.Fatalf("%q: git matches it with %q; we say excluded %v, matched %v%s", f[3], pattern, v.excluded, v.matched, v.files)
		}
		if v.matched {
			matches++
		}
	}
	if matches < len(paths)/20 {
		t.Errorf("only %d of %d paths match a pattern", matches, len(paths))
	}
}
