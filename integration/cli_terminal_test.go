package integration

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestNamesCannotControlTheTerminal(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	const name, shown = "a\x1b]0;title\a\n\xff", `a\x1b]0;title\x07`
	harness.WriteTree(t, env.Path("source"), harness.Tree{name: "x"})
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")

	colored := env.StartOnTerminal("changes", "store")
	if want := "\x1b[32mN " + shown + `\n\xff` + "\x1b[0m\r\n"; colored.Wait() != 0 || colored.Output() != want {
		t.Errorf("got %q, want %q", colored.Output(), want)
	}
	if got := env.MustRun("changes", "store").Stdout; got != "N "+name+"\n" {
		t.Errorf("a pipe got %q", got)
	}

	env.Setenv("NO_COLOR", "1")
	for _, args := range [][]string{
		{"changes", "store"},
		{"find", "store", "*"},
		{"history", "store", name},
		{"restore", "store", "latest", "source"}, // a warning
		{"backup", name, "store"},                // an error
	} {
		term := env.StartOnTerminal(args...)
		term.Wait()
		// On a busy machine a progress line may have been drawn.
		output := strings.ReplaceAll(term.Output(), "\x1b[K", "")
		if !strings.Contains(output, shown) || strings.ContainsAny(output, "\x1b\a") || !utf8.ValidString(output) {
			t.Errorf("%s showed %q", args[0], output)
		}
	}
}

func TestPasswordPrompt(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	if r := env.Expect(1, "init", "store", "--encrypt"); !strings.Contains(r.Stderr, "--password-file") {
		t.Errorf("without a terminal: %s", r.Stderr)
	}
	// converse takes pairs of a prompt and what is typed at it.
	converse := func(args []string, wantCode int, wantText string, dialogue ...string) {
		t.Helper()
		term := env.StartOnTerminal(args...)
		for i := 0; i < len(dialogue); i += 2 {
			term.Await(dialogue[i])
			term.Type(dialogue[i+1])
		}
		if code := term.Wait(); code != wantCode || !strings.Contains(term.Output(), wantText) {
			t.Fatalf("%s: exit %d, want %d and %q", args[0], code, wantCode, wantText)
		}
		if strings.Contains(term.Output(), "sesame") || !term.Echoes() {
			t.Errorf("%s showed the password, or left the terminal mute", args[0])
		}
	}
	create := []string{"init", "store", "--encrypt"}
	converse(create, 1, "differ", "New password: ", "sesame\n", "again: ", "sesamo\n")
	converse(create, 130, "interrupted", "New password: ", "\x03")
	if _, err := os.Stat(env.Path("store")); err == nil {
		t.Error("a store was made without a password")
	}
	converse(create, 0, "Created", "New password: ", "sesame\n", "again: ", "sesame\n")
	converse([]string{"passwd", "store"}, 0, "Changed", "store: ", "sesame\n", "New password: ", "öpen sesame\n", "again: ", "öpen sesame\n")
	converse([]string{"points", "store"}, 1, "wrong password", "store: ", "sesame\n")
	env.MustRun("verify", "store", "--password-command", "echo öpen sesame")
}

// The backup goes through a slow link, so that it lasts on any machine.
func TestProgressSecondWriterAndCtrlC(t *testing.T) {
	t.Parallel()
	env := harness.New(t)
	harness.WriteTree(t, env.Dir, harness.Tree{"source/note": "first"})
	harness.WriteProgram(t, env.Path("ssh"), "#!/bin/sh\nexec yesterfs serve\n")
	env.Setenv("YESTERFS_SSH", env.Path("ssh"))
	env.MustRun("backup", "source", "store")
	env.VerifyAtEnd("store")
	before := env.MustRun("points", "store").Stdout

	harness.WriteTree(t, env.Path("source"), harness.Tree{"film": harness.Random(1, 16<<20)})
	term := env.StartOnTerminal("backup", "source", "centre:"+env.Path("store"), "--limit-upload", "100K")
	progress := regexp.MustCompile(`\r[a-z ]+: .*\d [kM]B.*\x1b\[K`)
	harness.Eventually(t, "a progress line", func() bool { return progress.MatchString(term.Output()) })

	if r := env.Expect(1, "backup", "source", "store"); !regexp.MustCompile(`(?i)(process|pid) \d+`).MatchString(r.Stderr) {
		t.Errorf("the second writer is not told who holds the store: %s", r.Stderr)
	}

	term.Type("\x03")
	// The terminal echoes the key after it has sent the signal, so the echo may come last.
	if code := term.Wait(); code != 130 || !strings.HasSuffix(strings.ReplaceAll(term.Output(), "^C", ""), "interrupted\r\n") {
		t.Errorf("exit %d after Ctrl-C, want 130", code)
	}
	if after := env.MustRun("points", "store").Stdout; after != before {
		t.Errorf("the points are now:\n%s", after)
	}
	// The centre lets go of the store a moment after its client.
	var r harness.Result
	harness.Eventually(t, "the next backup", func() bool {
		r = env.Run("backup", "source", "store")
		return r.Code == 0
	})
	if r.Stderr != "" {
		t.Errorf("a pipe got %q", r.Stderr)
	}
}
