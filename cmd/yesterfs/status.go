package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/cmd/internal/units"
	"github.com/yesterfs/yesterfs/versions"
)

const labelWidth = 13

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:    "status",
		Args:    "STORE",
		Summary: "say how old the last backup is, and how the store is doing",
		Aliases: []string{"info", "stats"},
		About: `No file data is read. A scheduled run that failed is shown too, even when the
store cannot be reached. The exit code is 4 while the store is known to be damaged.`,
		Examples: []cli.Example{
			{Does: "Have a look", Line: "yesterfs status /srv/backups"},
			{Does: "For monitoring: silent unless a night was missed", Line: "yesterfs status /srv/backups --max-age 36h --quiet"},
		},
		Setup: func(flags *pflag.FlagSet) cli.Run {
			var maxAge span
			flags.Var(&maxAge, "max-age", "fail if the last backup is older than `SPAN`, such as 36h, or there is none")
			asJSON := addJSONFlag(flags)
			access := addStoreFlags(flags, readsStore)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return runStatus(ctx, ui, access, args[0], maxAge, *asJSON)
			}
		},
	}
}

func runStatus(ctx context.Context, ui *console.Console, access *storeFlags, location string, maxAge span, asJSON bool) error {
	var document statusJSON
	failure, err := schedule.LastFailure(location)
	if err != nil {
		ui.Warnf("%v", err)
	}
	if failure != nil {
		document.Failure = &failureJSON{string(failure.Job), failure.Time, failure.Message}
		if !asJSON {
			ui.Colorf(console.Red, "%-*sthe scheduled %s, %s: %s", labelWidth, "FAILED", failure.Job,
				units.Age(time.Since(failure.Time)), strings.ReplaceAll(failure.Message, "\n", "; "))
		}
	}
	err = access.use(ctx, ui, location, func(store *versions.Store) error {
		status, err := store.Status(ctx)
		if err != nil {
			return err
		}
		names, err := checkpointNames(ctx, store)
		if err != nil {
			return err
		}
		document.storeStatusJSON = newStoreStatusJSON(&status, store.Encrypted(), names[status.Newest.Number])
		if !asJSON {
			printStatus(ui, &status, store.Encrypted())
		}
		return judgeStatus(&status, maxAge)
	})
	if !asJSON {
		return err
	}
	if err != nil {
		document.Error = err.Error()
	}
	if document.storeStatusJSON != nil {
		document.Damaged = exitCode(err) == exitDamaged
	}
	return errors.Join(err, console.JSON(ui, document))
}

func judgeStatus(s *versions.Status, maxAge span) (err error) {
	switch age := time.Since(s.Newest.Time); {
	case maxAge.text == "":
	case s.Points == 0:
		err = errors.New("the store has no backup yet")
	case age > maxAge.length:
		err = fmt.Errorf("the last backup was %s, which is older than %s", units.Age(age), maxAge.text)
	case age < -maxAge.length:
		// Otherwise one wrong date would silence the monitor for years.
		err = fmt.Errorf("the last backup, %s, is dated in the future; check the clock", s.Newest.Name)
	}
	if s.DamagedChunks > 0 {
		err = errors.Join(err, damagef("the store holds damaged data; `yesterfs verify` names the files, and `yesterfs repair` heals what it can"))
	}
	return err
}

func printStatus(ui *console.Console, s *versions.Status, encrypted bool) {
	row := func(label, format string, args ...any) {
		ui.Summaryf("%-*s%s", labelWidth, label, fmt.Sprintf(format, args...))
	}
	if s.Points == 0 {
		row("Last backup", "never")
	} else {
		p := s.Newest
		row("Last backup", "%s (%s)", units.Age(time.Since(p.Time)), p.Name)
		row("Source", "%s on %s: %s, %s", p.Source, p.Host, units.Count(p.Files, "file"), units.Bytes(p.Bytes))
	}
	row("Points", "%s, with %s", units.Number(s.Points), units.Count(s.Checkpoints, "checkpoint"))
	row("Stored", "%s, for %s in all points", units.Bytes(s.StoredBytes), units.Bytes(s.RepresentedBytes))
	row("Last verify", "%s", describeVerify(s))
	if encrypted {
		row("Encrypted", "yes")
	} else {
		row("Encrypted", "no")
	}
	row("Log entry", "%d", s.LogEntry)
}

func describeVerify(s *versions.Status) string {
	if s.LastVerify.IsZero() {
		return "never"
	}
	text := units.Age(time.Since(s.LastVerify))
	if s.LastVerifyQuick {
		text += " (quick)"
	}
	if s.LastVerifyProblems > 0 {
		return text + ", found " + units.Count(s.LastVerifyProblems, "problem")
	}
	return text + ", found no damage"
}

type statusJSON struct {
	*storeStatusJSON              // absent if the store cannot be read
	Error            string       `json:"error,omitempty"`
	Failure          *failureJSON `json:"scheduled_failure"`
}

type failureJSON struct {
	Job     string    `json:"job"`
	Time    time.Time `json:"time"`
	Message string    `json:"message"`
}

type storeStatusJSON struct {
	Newest           *pointDetailJSON `json:"newest"`
	AgeSeconds       *int64           `json:"age_seconds"`
	Points           int              `json:"points"`
	Checkpoints      int              `json:"checkpoint_count"`
	BytesStored      int64            `json:"bytes_stored"`
	BytesRepresented int64            `json:"bytes_represented"`
	LastVerify       *lastVerifyJSON  `json:"last_verify"`
	Damaged          bool             `json:"damaged"`
	Encrypted        bool             `json:"encrypted"`
	LogEntry         uint64           `json:"log_entry"`
}

type lastVerifyJSON struct {
	Time     time.Time `json:"time"`
	Quick    bool      `json:"quick"`
	Problems int       `json:"problem_count"`
}

func newStoreStatusJSON(s *versions.Status, encrypted bool, newestNames []string) *storeStatusJSON {
	document := &storeStatusJSON{
		Points: s.Points, Checkpoints: s.Checkpoints, BytesStored: s.StoredBytes, BytesRepresented: s.RepresentedBytes,
		Encrypted: encrypted, LogEntry: s.LogEntry,
	}
	if s.Points > 0 {
		document.Newest = new(newPointDetailJSON(&s.Newest, newestNames))
		document.AgeSeconds = new(time.Now().Unix() - s.Newest.Time.Unix())
	}
	if !s.LastVerify.IsZero() {
		document.LastVerify = &lastVerifyJSON{s.LastVerify, s.LastVerifyQuick, s.LastVerifyProblems}
	}
	return document
}
