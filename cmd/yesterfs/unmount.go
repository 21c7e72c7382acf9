package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/fusefs"
)

func unmountCommand() *cli.Command {
	return &cli.Command{
		Name:     "unmount",
		Args:     "MOUNTPOINT",
		Summary:  "take a mount away",
		About:    "A mount that is in use stays, and the programs that use it are named.",
		Examples: []cli.Example{{Does: "Unmount a store", Line: "yesterfs unmount ~/Backups"}},
		Aliases:  []string{"umount"},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			lazy := flags.BoolP("lazy", "l", false, "unmount even if it is in use; its last users may finish")
			return func(_ context.Context, _ *console.Console, args []string) error {
				return fusefs.Unmount(args[0], *lazy)
			}
		},
	}
}
