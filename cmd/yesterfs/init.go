package main

import (
	"context"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name:    "init",
		Args:    "STORE",
		Summary: "create an empty store, which can be encrypted",
		About: `backup creates a plain store by itself, so this is needed only for an encrypted
one. A plain store is encrypted only by 'yesterfs copy --encrypt'. Without its
password nothing in an encrypted store can be recovered.`,
		Examples: []cli.Example{
			{Does: "Type the password, twice", Line: "yesterfs init /srv/backups --encrypt"},
			{Does: "Take it from a password manager", Line: "yesterfs init host:backups --encrypt --password-command 'pass show backups'"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			encrypt := flags.Bool("encrypt", false, "encrypt names and contents with a password")
			var noParity bool
			addNoParityFlag(flags, &noParity)
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				if !*encrypt && access.namesPassword() {
					return cli.Usagef("a password was given, but a store is encrypted only with --encrypt")
				}
				opts := access.options(ctx, ui)
				opts.NoParity = noParity
				opts.Password = func() ([]byte, error) { return access.password(ctx, ui, true) }
				store, err := versions.Init(ctx, args[0], *encrypt, opts)
				if err != nil {
					return access.explain(err, args[0])
				}
				if *encrypt {
					ui.Summaryf("Created the encrypted store %s. Keep its password safe: nothing can replace it.", args[0])
				} else {
					ui.Summaryf("Created the store %s, not encrypted.", args[0])
				}
				return store.Close()
			}
		},
	}
}

func addNoParityFlag(flags *pflag.FlagSet, value *bool) {
	flags.BoolVar(value, "no-parity", false, "create the store without parity, for a filesystem that mends itself, such as a ZFS mirror")
}
