package main

import (
	"runtime/debug"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
)

// version is set by a release build, with -ldflags "-X main.version=1.0.0".
var version string

// program returns the table from which parsing, help, the man page and the
// completions all come. Commands are listed in this order.
func program() *cli.Program {
	return &cli.Program{
		Name:    "yesterfs",
		Version: programVersion(),
		Summary: "back up a folder, and mount its history as one folder for each day",
		About: `Each backup adds a point to a store. The newest point is kept whole, and the
older ones as differences from it. The store mounts as a read-only folder, so
getting a file back takes only cp or a file manager.`,
		Examples: []cli.Example{
			{Does: "Back up a folder; the first run creates the store", Line: "yesterfs backup ~/Documents /srv/backups"},
			{Does: "Show every backup as a dated folder", Line: "yesterfs mount /srv/backups /mnt/backups"},
			{Does: "Get a file back", Line: "cp /mnt/backups/2009-07-21/report.odt ."},
		},
		Commands: []*cli.Command{
			backupCommand(),
			mountCommand(),
			unmountCommand(),
			pointsCommand(),
			changesCommand(),
			historyCommand(),
			diffCommand(),
			catCommand(),
			revertCommand(),
			undeleteCommand(),
			browseCommand(),
			findCommand(),
			restoreCommand(),
			checkpointCommand(),
			pruneCommand(),
			spaceCommand(),
			purgeCommand(),
			importCommand(),
			verifyCommand(),
			repairCommand(),
			copyCommand(),
			statusCommand(),
			setupCommand(),
			runCommand(),
			initCommand(),
			passwdCommand(),
			serveCommand(),
			completionCommand(),
			manualCommand(),
			helpCommand(),
			completePointCommand(),
			mountGuardCommand(),
			scheduledBackupCommand(),
			scheduledVerifyCommand(),
			scheduledEndCommand(),
		},
		Groups: []cli.Group{
			{Title: "Back up", Names: []string{"backup", "setup", "run", "status"}},
			{Title: "Get a file back", Names: []string{"history", "diff", "cat", "revert", "undelete", "browse"}},
			{Title: "Look through a store", Names: []string{"mount", "unmount", "points", "changes", "find", "restore"}},
			{Title: "Look after a store", Names: []string{"checkpoint", "prune", "space", "purge", "verify", "repair", "copy", "import", "init", "passwd"}},
			{Title: "Other"},
		},
		Topics: topics(),
	}
}

func programVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "devel"
}
