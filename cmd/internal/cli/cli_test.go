package cli

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
)

func TestUsageErrorsSayWhatIsWrong(t *testing.T) {
	setup := func(flags *pflag.FlagSet) Run {
		flags.Bool("overwrite", false, "replace")
		flags.String("root", "", "stay in `DIR`")
		flags.Int("keep", 0, "keep `N`")
		return func(context.Context, *console.Console, []string) error { return nil }
	}
	p := &Program{Name: "p", Commands: []*Command{
		{Name: "restore", Args: "STORE DEST [PATH...]", Summary: "restore", Advice: map[string]string{"force": "use --overwrite"}, Setup: setup},
		{Name: "changes", Args: "STORE [FROM [TO]]", Summary: "changes", Aliases: []string{"diff"}, Setup: setup},
		{Name: "secret", Summary: "secret", Hidden: true, Setup: setup},
	}}
	for line, want := range map[string]string{
		"restore a b":             "",
		"restore a b c d -- -e":   "",
		"changes a b c":           "",
		"restore --help":          "",
		"secret":                  "",
		"restore a":               "DEST is missing",
		"restore  b":              "STORE is empty",
		"changes a b c d":         `too many arguments, from "d" on; put quotes around a name or time with spaces and around a pattern`,
		"restore a b c ":          "PATH is empty",
		"restore a b --root=":     "the value of --root is empty",
		"rsetore":                 `unknown command "rsetore"; did you mean "restore"?`,
		"rest":                    `unknown command "rest"; did you mean "restore"?`,
		"diff":                    `unknown command "diff"; did you mean "changes"?`,
		"secrets":                 `unknown command "secrets"`,
		"--keep restore":          "--keep is not a command; options go after the command",
		"restore a b --ovrewrite": "unknown option --ovrewrite; did you mean --overwrite?",
		"restore a b -overwrite":  "unknown option -overwrite; did you mean --overwrite?",
		"restore a b --force":     "unknown option --force; use --overwrite",
		"restore a b --zebra":     "unknown option --zebra",
		"restore a b --keep x":    `--keep: "x" is not a whole number in range`,
	} {
		err := p.Execute(t.Context(), console.New(io.Discard, io.Discard), strings.Split(line, " "))
		got := ""
		if usage, ok := errors.AsType[*UsageError](err); ok && usage.Hint != "" {
			got = usage.Error()
		} else if err != nil {
			t.Errorf("%s: %v is not a usage error with a hint", line, err)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestRoffKeepsTextAsText(t *testing.T) {
	got := roff(".ignore --all\n.so x\n'a' \\n ~")
	if want := `\&.ignore \-\-all` + "\n" + `\&.so x` + "\n" + `\(aqa\(aq \en \(ti`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
