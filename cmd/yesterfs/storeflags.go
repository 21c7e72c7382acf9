package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

// storeAccess is what a command does to a store, which decides the flags it gets.
type storeAccess int

const (
	readsStore  storeAccess = iota // gets --as-of
	writesStore                    // gets --limit-upload
)

// storeFlags say how to reach and unlock a store.
type storeFlags struct {
	passwordFile    string
	passwordCommand string
	acceptRollback  bool
	asOf            uint64
	remoteProgram   string
	limitUpload     units.Rate
	s3Endpoint      string

	set    *pflag.FlagSet
	secret []byte // the password, once it is known
}

func addStoreFlags(flags *pflag.FlagSet, access storeAccess) *storeFlags {
	s := &storeFlags{set: pflag.NewFlagSet("store", pflag.ContinueOnError)}
	s.set.SortFlags = false
	s.set.StringVar(&s.passwordFile, "password-file", "", "read the password from `FILE`")
	s.set.StringVar(&s.passwordCommand, "password-command", "", "take the password from what a shell `COMMAND` prints")
	s.set.BoolVar(&s.acceptRollback, "accept-rollback", false, "accept an encrypted store that was rolled back or replaced since it was last seen")
	if access == readsStore {
		s.set.Uint64Var(&s.asOf, "as-of", 0, "read the store as it stood after log entry `N`")
	} else {
		s.set.Var(&s.limitUpload, "limit-upload", "send at most `RATE` bytes a second, such as 500K")
	}
	s.set.StringVar(&s.remoteProgram, "remote-program", "", "the `PROGRAM` to run over ssh, if yesterfs is not on the PATH there")
	s.set.StringVar(&s.s3Endpoint, "s3-endpoint", "", "the `URL` of an S3 server other than Amazon's")
	s.set.VisitAll(cli.MarkStoreFlag)
	flags.AddFlagSet(s.set)
	return s
}

// arguments turns the flags that were given back into "--name=value" words, for
// another run of the program in any working folder. They never hold a password.
func (s *storeFlags) arguments() ([]string, error) {
	if s.passwordFile != "" {
		absolute, err := filepath.Abs(s.passwordFile)
		if err != nil {
			return nil, err
		}
		s.passwordFile = absolute
	}
	return flagWords(s.set), nil
}

// flagWords returns "--name=value" for each flag that differs from its default.
func flagWords(flags *pflag.FlagSet) []string {
	var words []string
	flags.VisitAll(func(flag *pflag.Flag) {
		if value := flag.Value.String(); value != flag.DefValue {
			words = append(words, "--"+flag.Name+"="+value)
		}
	})
	return words
}

// password returns the store's password, and gets it only once. A new one is
// typed twice.
func (s *storeFlags) password(ctx context.Context, ui *console.Console, isNew bool) (secret []byte, err error) {
	if s.secret != nil {
		return s.secret, nil
	}
	defer ui.HoldProgress()()
	switch {
	case s.passwordFile != "" && s.passwordCommand != "":
		err = cli.Usagef("give --password-file or --password-command, not both")
	case s.passwordFile != "":
		secret, err = password.FromFile(s.passwordFile)
	case s.passwordCommand != "":
		secret, err = password.FromCommand(ctx, s.passwordCommand)
	case os.Getenv(password.Variable) != "":
		secret, err = password.FromEnvironment()
	case isNew:
		secret, err = password.AskNew(ctx)
	default:
		secret, err = password.Ask(ctx, "Password of the store: ")
	}
	if errors.Is(err, password.ErrNoTerminal) {
		err = fmt.Errorf("%w; use --password-file, --password-command or %s", err, password.Variable)
	}
	if isNew {
		warnOfOddity(ui, secret)
	}
	s.secret = secret
	return secret, err
}

func warnOfOddity(ui *console.Console, newPassword []byte) {
	if oddity := password.Oddity(newPassword); oddity != "" {
		ui.Warnf("the new password %s, and must always be given exactly so", oddity)
	}
}

// explain adds to a wrong password's error what its owner may have overlooked.
func (s *storeFlags) explain(err error) error {
	if !errors.Is(err, versions.ErrWrongPassword) {
		return err
	}
	if !s.namesPassword() && os.Getenv(password.Variable) != "" {
		err = fmt.Errorf("%w\nthe password was taken from %s", err, password.Variable)
	}
	if oddity := password.Oddity(s.secret); oddity != "" {
		err = fmt.Errorf("%w\nthe password that was given %s", err, oddity)
	}
	return err
}

// namesPassword reports whether the command line shows that the user expects encryption.
func (s *storeFlags) namesPassword() bool { return s.passwordFile != "" || s.passwordCommand != "" }
