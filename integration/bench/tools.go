package main

import (
	"context"
	"fmt"
	"log"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	yesterfs = "yesterfs"
	restic   = "restic"
	borg     = "borg"
	// borgSmall is borg as its users set it for a database, with chunks of about 16 KiB.
	borgSmall = "borg-small"
	kopia     = "kopia"
	rdiff     = "rdiff-backup"
	// disk is no tool, but the source itself, read where it lies.
	disk = "disk"

	password = "benchmark password"
)

// A tool says how to drive one backup program. In its command lines STORE,
// SOURCE and DEST stand for folders, TIME and EPOCH for the date given to a point,
// POINT for its name, and COUNT for the number of points that a prune keeps.
type tool struct {
	name, program string
	env           []string
	version       string
	init          []string
	backup        string         // runs in the source folder
	namePattern   *regexp.Regexp // finds POINT in what backup printed; by default POINT is TIME's day
	mount         string         // stays in the foreground
	pointFolder   string         // within the mount
	restore       string         // for a tool that has no mount
	verify        string         // reads and checks all that the store holds
	prune         []string       // removes the older points, and frees their space
	only          []string       // the histories for it, if not all
}

var peers = []tool{
	{
		name: restic, program: restic, version: "version",
		env:         []string{"RESTIC_PASSWORD=" + password},
		init:        []string{"-r STORE init"},
		backup:      "-r STORE backup .",
		namePattern: regexp.MustCompile(`snapshot (\w+) saved`),
		mount:       "-r STORE mount DEST",
		pointFolder: "ids/POINT",
		verify:      "-r STORE check --read-data",
		prune:       []string{"-r STORE forget --keep-last COUNT --prune"},
	},
	{
		name: borg, program: borg, version: "--version",
		init:        []string{"init --encryption none STORE"},
		backup:      "create --compression zstd STORE::POINT .",
		mount:       "mount --foreground STORE DEST",
		pointFolder: "POINT",
		verify:      "check --verify-data STORE",
		prune:       []string{"prune --keep-last COUNT STORE", "compact STORE"},
	},
	{
		name: borgSmall, program: borg, version: "--version", only: []string{"database"},
		init:        []string{"init --encryption none STORE"},
		backup:      "create --compression zstd --chunker-params buzhash,10,23,14,4095 STORE::POINT .",
		mount:       "mount --foreground STORE DEST",
		pointFolder: "POINT",
	},
	{
		name: kopia, program: kopia, version: "--version",
		env: []string{"KOPIA_PASSWORD=" + password, "KOPIA_CHECK_FOR_UPDATES=false"},
		init: []string{
			"repository create filesystem --path STORE",
			"policy set --global --compression zstd --keep-latest 1000",
		},
		backup:      "snapshot create SOURCE",
		namePattern: regexp.MustCompile(`with root (\w+)`),
		mount:       "mount POINT DEST",
		verify:      "snapshot verify --verify-files-percent 100",
		prune: []string{
			"policy set --global --keep-latest COUNT --keep-hourly 0 --keep-daily 0 --keep-weekly 0 --keep-monthly 0 --keep-annual 0",
			"snapshot expire --all --delete",
			"maintenance run --full --safety none",
		},
	},
	{
		name: rdiff, program: rdiff, version: "--version", only: []string{"headers", "database", "tarball"},
		backup:  "--current-time EPOCH backup SOURCE STORE",
		restore: "restore --at EPOCH STORE DEST",
	},
}

func ourTool(program string) tool {
	return tool{
		name: yesterfs, program: program, version: "--version",
		init:        []string{"init STORE"},
		backup:      "backup SOURCE STORE --at TIME",
		mount:       "mount STORE DEST --foreground",
		pointFolder: "POINT",
		verify:      "verify STORE",
		prune:       []string{"prune STORE --keep-last COUNT"},
	}
}

func (t tool) encrypted() tool {
	t.name = "encrypted"
	t.init = []string{"init STORE --encrypt"}
	t.env = []string{"YESTERFS_PASSWORD=" + password}
	return t
}

// pointTime dates the points a day apart, counting from 0.
func pointTime(point int) time.Time {
	return time.Date(2009, time.July, 1+point, 12, 0, 0, 0, time.UTC)
}

// arguments fills in a command line. Words are split first, so a folder's name
// may hold spaces.
func (s *store) arguments(line string, point int, dest string) []string {
	at := pointTime(point)
	words := strings.NewReplacer("STORE", s.dir, "SOURCE", s.source, "DEST", dest, "POINT", s.pointName(point),
		"TIME", at.Format(time.RFC3339), "EPOCH", strconv.FormatInt(at.Unix(), 10))
	argv := []string{s.program}
	for word := range strings.FieldsSeq(line) {
		argv = append(argv, words.Replace(word))
	}
	return argv
}

var versionNumber = regexp.MustCompile(`v\d\S*|\d+\.\d+\S*|\S+\s*$`)

// chooseTools finds the programs named by -tools and notes their versions.
func (b *bench) chooseTools(ctx context.Context) error {
	if strings.ContainsRune(b.yesterfs, filepath.Separator) {
		var err error
		if b.yesterfs, err = filepath.Abs(b.yesterfs); err != nil {
			return err
		}
	}
	b.ours = ourTool(b.yesterfs)
	known := append([]tool{b.ours}, peers...)
	for name := range strings.SplitSeq(b.tools, ",") {
		i := slices.IndexFunc(known, func(t tool) bool { return t.name == name })
		if i < 0 {
			return fmt.Errorf("there is no tool %q; -help lists them", name)
		}
		t := known[i]
		if _, err := exec.LookPath(t.program); err != nil {
			if name == yesterfs {
				return fmt.Errorf("%w: build it and give its path with -yesterfs, or leave it out of -tools", err)
			}
			log.Printf("%s is not installed and is left out", name)
			continue
		}
		said, err := output(command(ctx, t.program, t.version))
		if err != nil {
			return err
		}
		b.results.Versions[name] = strings.TrimSpace(versionNumber.FindString(said))
		b.selected = append(b.selected, t)
	}
	return nil
}
