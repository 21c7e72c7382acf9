package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/versions"
)

func passwdCommand() *cli.Command {
	return &cli.Command{
		Name:    "passwd",
		Args:    "STORE",
		Summary: "change the password of an encrypted store",
		Aliases: []string{"password", "key", "change-password"},
		About: `No data is rewritten, since the password only unlocks the store's key. So the old
password together with an old copy of the store still gives that key.`,
		Examples: []cli.Example{
			{Does: "Type the old password and the new one", Line: "yesterfs passwd /srv/backups"},
			{Does: "Without a terminal", Line: "yesterfs passwd /srv/backups --password-file old --new-password-file new"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			newFile := flags.String("new-password-file", "", "read the new password from `FILE`")
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					if !store.Encrypted() {
						return fmt.Errorf("%s is not encrypted, so it has no password; `yesterfs init --encrypt` makes a new store that is", args[0])
					}
					secret, err := newPassword(ctx, *newFile)
					if err != nil {
						return err
					}
					if err := store.ChangePassword(ctx, secret); err != nil {
						return err
					}
					warnOfOddity(ui, secret)
					ui.Summaryf("Changed the password of %s. Scheduled backups and mounts need the new one too.", args[0])
					return nil
				})
			}
		},
	}
}

func newPassword(ctx context.Context, file string) ([]byte, error) {
	if file != "" {
		return password.FromFile(file)
	}
	secret, err := password.AskNew(ctx)
	if errors.Is(err, password.ErrNoTerminal) {
		err = fmt.Errorf("%w; give the new one with --new-password-file", err)
	}
	return secret, err
}
