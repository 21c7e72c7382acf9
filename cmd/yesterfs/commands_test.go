package main

import (
	"context"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
)

func TestReferenceNamesEveryCommandAndOption(t *testing.T) {
	reference, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	expect := func(word string) {
		if !regexp.MustCompile("`" + word + "[` ]").Match(reference) {
			t.Errorf("docs/commands.md lacks `%s`", word)
		}
	}
	for _, cmd := range program().Commands {
		if cmd.Hidden || cmd.Name == "help" {
			continue
		}
		expect(cmd.Name)
		flags := pflag.NewFlagSet(cmd.Name, pflag.ContinueOnError)
		cmd.Setup(flags)
		flags.VisitAll(func(flag *pflag.Flag) {
			if !flag.Hidden {
				expect("--" + flag.Name)
			}
		})
	}
}

func TestEveryExampleParses(t *testing.T) {
	p := program()
	examples := p.Examples
	for _, cmd := range p.Commands {
		if len(cmd.Examples) == 0 && !cmd.Hidden {
			t.Errorf("%s has no example", cmd.Name)
		}
		examples = append(examples, cmd.Examples...)
		setup := cmd.Setup
		cmd.Setup = func(flags *pflag.FlagSet) cli.Run {
			setup(flags)
			return func(context.Context, *console.Console, []string) error { return nil }
		}
	}
	shellWord := regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
	for _, example := range examples {
		line, _, _ := strings.Cut(example.Line, " | ")
		words := shellWord.FindAllString(line, -1)
		if words[0] != "yesterfs" {
			continue
		}
		for i, word := range words {
			words[i] = strings.Trim(word, `'"`)
		}
		if err := p.Execute(t.Context(), console.New(io.Discard, io.Discard), words[1:]); err != nil {
			t.Errorf("%s: %v", example.Line, err)
		}
	}
}

func TestFlagsTurnBackIntoArguments(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	source, keep, access := addSourceFlags(flags), addKeepFlags(flags), addStoreFlags(flags, writesStore)
	err := flags.Parse([]string{
		"--exclude", "a,b c", "--exclude-from", "rules", "--exclude", "!d", "-x",
		"--keep-last", "0", "--keep-daily", "010", "--keep-within", "1 day",
		"--password-file", "secret", "--accept-rollback", "--limit-upload", "1K/s",
	})
	if err != nil {
		t.Fatal(err)
	}
	sourceWords, sourceErr := source.arguments()
	storeWords, storeErr := access.arguments()
	want := []string{
		"--exclude=a,b c", "--exclude-from=" + dir + "/rules", "--exclude=!d", "--one-file-system",
		"--keep-daily=10", "--keep-within=1 day",
		"--password-file=" + dir + "/secret", "--accept-rollback=true", "--limit-upload=1024",
	}
	if got := slices.Concat(sourceWords, keep.arguments(), storeWords); !slices.Equal(got, want) || sourceErr != nil || storeErr != nil {
		t.Errorf("got %q, %v, %v\nwant %q", got, sourceErr, storeErr, want)
	}
}
