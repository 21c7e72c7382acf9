package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
)

func helpCommand() *cli.Command {
	return &cli.Command{
		Name:     "help",
		Args:     "[TOPIC]",
		Summary:  "explain a command or a topic",
		Examples: []cli.Example{{Does: "See the ways to name a point", Line: "yesterfs help times"}},
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(_ context.Context, ui *console.Console, args []string) error {
				return program().Help(ui.Stdout(), args)
			}
		},
	}
}

func manualCommand() *cli.Command {
	return &cli.Command{
		Name:     "manual",
		Summary:  "print the man page, as roff",
		Aliases:  []string{"man"},
		Examples: []cli.Example{{Does: "Read it without installing it", Line: "yesterfs manual | man -l -"}},
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(_ context.Context, ui *console.Console, _ []string) error {
				program().WriteManual(ui.Stdout())
				return nil
			}
		},
	}
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:     "completion",
		Args:     "SHELL",
		Summary:  "print the completion script for bash, zsh or fish",
		Examples: []cli.Example{{Does: "Complete commands and options in this bash", Line: "source <(yesterfs completion bash)"}},
		Setup: func(*pflag.FlagSet) cli.Run {
			return func(_ context.Context, ui *console.Console, args []string) error {
				return program().WriteCompletion(ui.Stdout(), args[0])
			}
		},
	}
}
