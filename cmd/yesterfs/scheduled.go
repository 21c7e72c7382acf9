package main

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

// The hidden commands in units and cron lines. Those outlive an upgrade, so the names
// and flags must stay. Only the first release wrote scheduled-backup and scheduled-verify.

const scheduledEndName = "scheduled-end"

func scheduledBackupCommand() *cli.Command {
	return &cli.Command{
		Name:    schedule.OldBackupCommand,
		Args:    "SOURCE STORE",
		Summary: "back up, make a checkpoint if one is due, prune, and report a failure",
		Hidden:  true,
		Setup: func(flags *pflag.FlagSet) cli.Run {
			n := addNightFlags(flags)
			noCreate := flags.Bool("no-create", false, "fail if the store is not there")
			return func(ctx context.Context, ui *console.Console, args []string) error {
				n.access.adopted = args[1] // It is a location, whatever names are saved.
				return night{n.newJob(ui, schedule.Backup, args[1]), n}.run(ctx, args[0], versions.BackupOptions{NoCreate: *noCreate})
			}
		},
	}
}

func scheduledVerifyCommand() *cli.Command {
	return &cli.Command{
		Name:    "scheduled-verify",
		Args:    "STORE",
		Summary: "verify, and report a failure",
		Hidden:  true,
		Setup: func(flags *pflag.FlagSet) cli.Run {
			common := addJobFlags(flags)
			return func(ctx context.Context, ui *console.Console, args []string) error {
				return common.newJob(ui, schedule.Verify, args[0]).verify(ctx, "", 0, nil)
			}
		},
	}
}

// scheduledEndCommand runs after each job, and hears from systemd how that ended.
func scheduledEndCommand() *cli.Command {
	return &cli.Command{
		Name:    scheduledEndName,
		Args:    "JOB STORE",
		Summary: "report a job that was killed or crashed, and so could not do it",
		Hidden:  true,
		Setup: func(flags *pflag.FlagSet) cli.Run {
			file := flags.String("saved", "", "run the hooks in this `FILE`")
			return func(ctx context.Context, ui *console.Console, args []string) error {
				kind, result := schedule.Job(args[0]), os.Getenv("SERVICE_RESULT")
				if kind != schedule.Backup && kind != schedule.Verify {
					return cli.Usagef("JOB is %s or %s", schedule.Backup, schedule.Verify)
				}
				// With these codes the job has ended by itself, and has made its failure known.
				code, _ := strconv.Atoi(os.Getenv("EXIT_STATUS"))
				if result == "" || result == "success" || code == exitFailed || code == exitDamaged {
					return nil
				}
				ended := (&jobFlags{access: new(storeFlags)}).newJob(ui, kind, args[1])
				if *file != "" {
					backup := saved.Read(*file)
					n, _ := loadNight(ctx, backup) // The job has reported a fault in the file.
					ended = n.savedJob(ui, kind, backup)
				}
				last, _ := ended.records.Failure(kind).Read() // A record that cannot be read is replaced.
				// If a run by hand is under way, the snapshot that --after would release is its own.
				if last != nil && time.Since(last.Time).Abs() < time.Minute || ended.records.Running(kind) != nil {
					return nil
				}
				killed := fmt.Errorf("it was killed or crashed (%s %s); see `journalctl -t yesterfs`", result, os.Getenv("EXIT_STATUS"))
				// systemd may stop this too, while the user's command runs. report warns if it cannot be noted.
				_ = ended.records.NoteFailure(schedule.Failure{Job: kind, Time: time.Now(), Message: killed.Error()})
				ended.report(ctx, ended.runAfter(ctx, killed))
				return nil
			}
		},
	}
}
