package ignore

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestGlob(t *testing.T) {
	for _, c := range []struct {
		pattern, path string
		fold, want    bool
	}{
		{"*.odt", "a/b/r.odt", false, true}, {"*.odt", "r.odt/x", false, false},
		{"a/*", "a/b", false, true}, {"a/*", "a/b/c", false, false}, {"a/*", "x/a/b", false, false},
		{"a/**", "a/b/c", false, true}, {"**/c", "c", false, true}, {"a/**/c", "a/b/b/c", false, true},
		{"/a", "a", false, true}, {"./a", "x/a", false, false}, {"a/", "x/a", false, true},
		{"caf?", "café", false, true}, {"caf??", "café", false, false}, {"*[à-ü]", "café", false, true},
		{"CAFÉ", "café", true, true}, {"CAFÉ", "café", false, false}, {"ΟΔΟΣ", "οδος", true, true},
		{"[A-C]", "b", true, true}, {"[!A-C]", "b", true, false}, {"[[:alpha:]]", "é", false, true},
		{"\xfe", "\xff", true, false}, {"\xfe", "\xfe", true, true}, {"\xe9", "é", false, false},
		{"*\xa9", "é", false, false}, {"?", "\xff", false, true}, {"!#a ", "!#a ", false, true}, {`\*`, "a", false, false},
	} {
		match, err := Glob(c.pattern, c.fold)
		if err != nil || match(c.path) != c.want {
			t.Errorf("%+v: wrong, or %v", c, err)
		}
	}
	for _, pattern := range []string{"", "/", "[a", `a\`, "[[:no:]]", "[]", strings.Repeat("a", MaxPattern+1)} {
		if _, err := Glob(pattern, false); err == nil {
			t.Errorf("accepted %.20q", pattern)
		}
	}
}

// exhaustive tries every way in which the tokens could share out s.
func exhaustive(tokens []token, s string) bool {
	if len(tokens) == 0 {
		return s == ""
	}
	for n := range len(s) + 1 {
		var ok bool
		switch t := tokens[0]; t.kind {
		case rest:
			ok = true
		case star:
			ok = !strings.Contains(s[:n], "/")
		case folders:
			ok = n == 0 || s[n-1] == '/'
		default:
			ok = n == 1 && t.accepts(rune(s[0]), false)
		}
		if ok && exhaustive(tokens[1:], s[n:]) {
			return true
		}
	}
	return false
}

func checkMatch(t *testing.T, pattern, path string) {
	r, _ := parseRule(pattern)
	if r != nil && r.match(path, false) != exhaustive(r.tokens, path) {
		t.Fatalf("%q against %q: the two matchers differ", pattern, path)
	}
}

func TestMatchMissesNoWay(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 100_000 {
		checkMatch(t, join(rng, 8, patternParts[:16]), join(rng, 10, []string{"a", "b", "/"}))
	}
}

func FuzzMatch(f *testing.F) {
	f.Add("a/**/[!b-d]*.o", "a/x/e.o")
	f.Add(`![[:alpha:]\]]?**\/`, "é\xff")
	f.Fuzz(func(t *testing.T, pattern, path string) {
		(*Rules)(nil).With("", []string{pattern}).Match(path, true)
		if len(pattern) < 24 && len(path) < 16 {
			checkMatch(t, pattern, path)
		}
		if match, err := Glob(pattern, true); err == nil && !match(path) && pattern == path && !strings.ContainsAny(path, `[\/`) {
			t.Fatalf("%q does not match itself", path)
		}
	})
}
