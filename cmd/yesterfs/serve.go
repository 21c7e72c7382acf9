package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/versions"
)

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:    "serve",
		Summary: "be the far end of a remote store; ssh runs this for you",
		About: `A client that is given [user@]host:path runs 'yesterfs serve' on that host, so
there is no daemon to set up. To limit what a key can do, name this command with
its flags in the key's line of ~/.ssh/authorized_keys:

  restrict,command="yesterfs serve --root /srv/backups --append-only" ssh-ed25519 AAAA...`,
		Examples: []cli.Example{
			{Does: "Allow new points under /srv/backups, and nothing else", Line: "yesterfs serve --root /srv/backups --append-only"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var opts versions.ServeOptions
			flags.StringVar(&opts.Root, "root", "", "confine the client to the stores under `DIR`")
			flags.BoolVar(&opts.AppendOnly, "append-only", false, "refuse whatever could lose a point")
			return func(ctx context.Context, _ *console.Console, _ []string) error {
				if term.IsTerminal(int(os.Stdin.Fd())) {
					return cli.Usagef("serve talks to another yesterfs through ssh, and not to a terminal; on the client, give host:path as the STORE, with RequestTTY off")
				}
				signal.Ignore(syscall.SIGPIPE) // what has arrived is still to be stored when the client has gone
				return versions.Serve(ctx, os.Stdin, os.Stdout, opts)
			}
		},
	}
}
