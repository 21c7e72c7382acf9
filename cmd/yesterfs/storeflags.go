package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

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
	asOf            logEntry
	remoteProgram   string
	limitUpload     units.Rate
	s3Endpoint      string

	// unattendedWait, if set, has the password command run as at night, for at most so long.
	unattendedWait time.Duration

	// What a saved backup has brought along: its store's location and ids, and its variables.
	adopted            string
	storeIDs           []string
	restoreEnvironment func()

	// For the second store of a command: how to ask for its password, and whether a flag of its own names that.
	prompt      string
	ownPassword bool

	access storeAccess
	set    *pflag.FlagSet
	secret []byte // the password, once it is known
}

// logEntry is a flag's number of a log entry. It is always decimal, as the names
// in log/ are with their leading zeros, and is 0 only if it was not given.
type logEntry uint64

func (e *logEntry) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return fmt.Errorf("%q is not the number of a log entry; they count from 1, and `yesterfs status` shows the newest", text)
	}
	*e = logEntry(n)
	return nil
}

func (e *logEntry) String() string { return strconv.FormatUint(uint64(*e), 10) }
func (*logEntry) Type() string     { return "number" }

func addStoreFlags(flags *pflag.FlagSet, access storeAccess) *storeFlags {
	s := &storeFlags{access: access}
	s.declare()
	flags.AddFlagSet(s.set)
	return s
}

// declare makes the set of flags, and leaves their values as they are.
func (s *storeFlags) declare() {
	values := *s
	s.set = pflag.NewFlagSet("store", pflag.ContinueOnError)
	s.set.SortFlags = false
	s.set.StringVar(&s.passwordFile, "password-file", "", "read the password from `FILE`")
	s.set.StringVar(&s.passwordCommand, "password-command", "", "take the password from what a shell `COMMAND` prints")
	s.set.BoolVar(&s.acceptRollback, "accept-rollback", false, "accept an encrypted store that was rolled back or replaced since it was last seen")
	if s.access == readsStore {
		s.set.Var(&s.asOf, "as-of", "read the store as it stood after log entry `N`")
	} else {
		s.set.Var(&s.limitUpload, "limit-upload", "send at most `RATE` bytes a second, such as 500K")
	}
	s.set.StringVar(&s.remoteProgram, "remote-program", "", "the `PROGRAM` to run over ssh, if yesterfs is not on the PATH there")
	s.set.StringVar(&s.s3Endpoint, "s3-endpoint", "", "the `URL` of an S3 server other than Amazon's")
	s.set.VisitAll(cli.MarkStoreFlag)
	values.set = s.set
	*s = values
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
	case s.passwordCommand != "" && s.unattendedWait > 0:
		secret, err = password.FromUnattendedCommand(ctx, s.passwordCommand, s.unattendedWait)
	case s.passwordCommand != "":
		secret, err = password.FromCommand(ctx, s.passwordCommand)
	case os.Getenv(password.Variable) != "":
		secret, err = password.FromEnvironment()
	case isNew:
		secret, err = password.AskNew(ctx)
	default:
		secret, err = password.Ask(ctx, cmp.Or(s.prompt, "Password of the store: "))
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

// explain adds what the user may have overlooked to an error that keeps them out
// of the store at location.
func (s *storeFlags) explain(err error, location string) error {
	if deniedIn(location, err) {
		return fmt.Errorf("%w; the store must be a folder that this user owns or may create", err)
	}
	if errors.Is(err, versions.ErrOtherStore) {
		return fmt.Errorf("%w\nplug the right drive in; to use this store from now on, add its id to store-id in the saved file", err)
	}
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

// deniedIn reports whether err is a lack of permission for a local store itself,
// and not for the source or a password file.
func deniedIn(location string, err error) bool {
	denied, ok := errors.AsType[*fs.PathError](err)
	if !ok || !errors.Is(denied, fs.ErrPermission) || !versions.IsLocal(location) {
		return false
	}
	root, err := filepath.Abs(location)
	return err == nil && strings.HasPrefix(denied.Path+"/", root+"/")
}

// namesPassword reports whether the command line shows that the user expects encryption.
func (s *storeFlags) namesPassword() bool { return s.passwordFile != "" || s.passwordCommand != "" }
