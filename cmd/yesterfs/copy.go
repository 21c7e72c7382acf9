package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

func copyCommand() *cli.Command {
	return &cli.Command{
		Name:    "copy",
		Args:    "STORE DEST",
		Summary: "send another store the points that it lacks",
		Aliases: []string{"sync", "replicate", "mirror"},
		About: `DEST gets the points with their names, times, renames and checkpoints, and is a
whole store of its own. It is created if need be: encrypted if STORE is, and then
with the same password unless --dest-password-file gives another. A copy that is
stopped goes on where it was.

Nothing is removed from DEST unless --keep rules are given, and a point that DEST
has pruned is not sent again.`,
		Examples: []cli.Example{
			{Does: "Keep an encrypted copy on another machine", Line: "yesterfs copy /srv/backups host:backups --encrypt"},
			{Does: "Keep only a point a month in a bucket", Line: "yesterfs copy /srv/backups s3://bucket/laptop --keep-monthly 24"},
			{Does: "Bring it all back to a new drive", Line: "yesterfs copy host:backups /srv/backups"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var how versions.CopyOptions
			var want destination
			flags.BoolVar(&want.encrypt, "encrypt", false, "make a new DEST encrypted")
			flags.BoolVar(&want.plain, "plain", false, "make a new DEST unencrypted")
			passwordFile := flags.String("dest-password-file", "", "read the password of DEST from `FILE`")
			flags.BoolVar(&how.Append, "append", false, "accept a DEST with another history, if all its points are older")
			flags.BoolVar(&how.SkipDamaged, "skip-damaged", false, "leave out the points that cannot be read, and do not stop at them")
			flags.BoolVar(&want.noCreate, "no-create", false, "fail if DEST is not there, as when its drive is unplugged")
			keep := addKeepFlags(flags)
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, writesStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				how.Policy, want.encrypt = keep.policy(), want.encrypt || *passwordFile != ""
				switch {
				case want.encrypt && want.plain:
					return cli.Usagef("--plain goes with neither --encrypt nor --dest-password-file")
				case keep.given() && how.Policy == versions.Policy{}:
					return cli.Usagef("the policy keeps nothing, so nothing was copied; give a --keep rule above 0")
				}
				want.access = access.forOther(*passwordFile)
				defer want.access.release()
				return access.use(ctx, ui, args[0], func(store *versions.Store) error {
					dest, err := want.open(ctx, ui, args[1], access, store)
					if err != nil {
						return err
					}
					defer dest.Close()
					_, err = runCopy(ctx, ui, store, dest, how, want.created, *asJSON)
					return err
				})
			}
		},
	}
}

// forOther returns the flags for a second store, whose password is in a file if that is
// named. It must be called before the first store is opened.
func (s *storeFlags) forOther(passwordFile string) *storeFlags {
	other := s.fresh()
	if passwordFile != "" {
		other.passwordFile, other.passwordCommand, other.ownPassword = passwordFile, "", true
	}
	return other
}

// openBeside opens a second store. Unless it has a password of its own, that of the first
// is tried, and a user at a terminal is asked only if that does not fit.
func (s *storeFlags) openBeside(ctx context.Context, ui *console.Console, argument string, first *storeFlags) (*versions.Store, error) {
	if _, err := s.resolve(argument); err != nil {
		return nil, err
	}
	s.prompt = "Password of " + argument + ": "
	if !s.namesPassword() && first.secret == nil { // a saved backup may name it
		s.passwordFile, s.passwordCommand, s.unattendedWait = first.passwordFile, first.passwordCommand, first.unattendedWait
	}
	if first.secret != nil && !s.ownPassword && (s.adopted == "" || !s.namesPassword()) {
		s.secret = first.secret
		store, err := s.open(ctx, ui, argument)
		if !errors.Is(err, versions.ErrWrongPassword) {
			return store, err
		}
		s.secret = nil
		if store, failed := s.open(ctx, ui, argument); !errors.Is(failed, password.ErrNoTerminal) {
			return store, failed
		}
		return nil, err
	}
	return s.open(ctx, ui, argument)
}

// destination is what the user asks of the DEST of a copy.
type destination struct {
	access                   *storeFlags
	encrypt, plain, noCreate bool

	created bool
}

// open opens or creates the destination for a store, which from has opened.
func (d *destination) open(ctx context.Context, ui *console.Console, argument string, from *storeFlags, store *versions.Store) (*versions.Store, error) {
	dest, err := d.access.openBeside(ctx, ui, argument, from)
	switch {
	case errors.Is(err, versions.ErrNoStore) && !d.noCreate && d.access.adopted == "":
		return d.create(ctx, ui, argument, d.encrypt || store.Encrypted() && !d.plain)
	case errors.Is(err, versions.ErrWrongPassword):
		return nil, fmt.Errorf("%s: %w\nif it has a password of its own, give that with --dest-password-file", argument, err)
	case err != nil:
		return nil, err
	case d.encrypt && !dest.Encrypted():
		err = fmt.Errorf("%s is not encrypted, and a store cannot become so; copy to a new place", argument)
	case d.plain && dest.Encrypted():
		err = fmt.Errorf("%s is encrypted, and stays so; leave out --plain, or copy to a new place", argument)
	default:
		if store.Encrypted() && !dest.Encrypted() && !d.plain {
			ui.Warnf("%s is not encrypted, though the store is; pass --plain if that is meant", argument)
		}
		return dest, nil
	}
	dest.Close()
	return nil, err
}

func (d *destination) create(ctx context.Context, ui *console.Console, location string, encrypt bool) (*versions.Store, error) {
	if !encrypt && !d.plain && d.access.namesPassword() {
		return nil, cli.Usagef("a password was given, but a copy of a plain store is encrypted only with --encrypt")
	}
	opts := d.access.options(ctx, ui)
	opts.Password = func() ([]byte, error) { return d.access.password(ctx, ui, true) }
	dest, err := versions.InitCopy(ctx, location, encrypt, opts)
	if err != nil {
		return nil, d.access.explain(err, location)
	}
	if d.created = true; encrypt {
		ui.Notef("Created the encrypted store %s. Keep its password safe: nothing can replace it.", location)
	} else {
		ui.Notef("Created the store %s, not encrypted.", location)
	}
	if dest.OnlyTakesCopies() {
		ui.Notef("It is in format 2, which the first release cannot read, and takes copies but no backups.")
	}
	return dest, nil
}

type copyJSON struct {
	Created     bool        `json:"created"`
	Copied      []pointJSON `json:"copied"`
	BytesStored int64       `json:"bytes_stored"`
	Removed     []pointJSON `json:"removed"`
	BytesFreed  int64       `json:"bytes_freed"`
	Losses      []lossJSON  `json:"losses"`
	Seconds     float64     `json:"seconds"`
}

func runCopy(ctx context.Context, ui *console.Console, store, dest *versions.Store, how versions.CopyOptions, created, asJSON bool) (versions.CopyResult, error) {
	start := time.Now()
	report, stop := showProgress(ui)
	how.Progress = report
	r, err := store.CopyTo(ctx, dest, how)
	stop()
	for _, note := range r.Notes {
		ui.Warnf("%s", note)
	}
	for _, skipped := range r.Skipped {
		ui.Warnf("the point %s was left out, since %s cannot be read", skipped.First.Name, skipped.Path)
	}
	if err != nil {
		if len(r.Sent) > 0 {
			ui.Notef("Copied %s, up to %s; the next copy goes on from there.", units.Count(len(r.Sent), "point"), r.Newest.Name)
		}
		return r, err
	}
	document := copyJSON{
		Created: created, Copied: []pointJSON{}, BytesStored: r.BytesStored, Removed: []pointJSON{}, BytesFreed: r.Pruned.Freed,
		Losses: newLossesJSON(r.Skipped), Seconds: time.Since(start).Seconds(),
	}
	for _, p := range r.Sent {
		document.Copied = append(document.Copied, newPointJSON(p))
	}
	for _, v := range r.Pruned.Verdicts {
		if len(v.Reasons) == 0 {
			document.Removed = append(document.Removed, newPointJSON(v.Point))
		}
	}
	if asJSON {
		err = console.JSON(ui, document)
	} else {
		ui.Summaryf("%s; took %s", document.summary(), units.Duration(time.Since(start)))
	}
	switch {
	case err != nil:
	case len(r.Skipped) > 0:
		err = damagef("the copy lacks %s that cannot be read; run `yesterfs verify` to see all the damage", units.Count(len(r.Skipped), "point"))
	case r.Damaged+r.Pruned.Damaged > 0:
		err = damagef("the new points are whole, but older data in the copy is damaged; run `yesterfs verify` on it")
	}
	return r, err
}

func (c *copyJSON) summary() string {
	text := "Nothing to copy"
	if len(c.Copied) > 0 {
		text = fmt.Sprintf("Copied %s; stored %s", units.Count(len(c.Copied), "point"), units.Bytes(c.BytesStored))
	}
	if len(c.Removed) > 0 {
		text += fmt.Sprintf("; removed %s from the copy and freed %s", units.Count(len(c.Removed), "point"), units.Bytes(c.BytesFreed))
	}
	return text
}
