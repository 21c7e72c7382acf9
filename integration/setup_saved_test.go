package integration

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func (d *desk) savedFile() string { return filepath.Join(d.Home, ".config/yesterfs/store.toml") }

// edit replaces text in the saved file.
func (d *desk) edit(old, new string) {
	d.t.Helper()
	text := harness.ReadFile(d.t, d.savedFile())
	mustSay(d.t, text, old)
	d.Must(os.WriteFile(d.savedFile(), []byte(strings.Replace(text, old, new, 1)), 0o600))
}

func TestSavedNameOrMountStandsForTheStore(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Dir, harness.Tree{"password": "correct horse\n", "papers/": ""})
	d.setUp("--name", "papers", "--encrypt", "--password-file", "password", "--keep-last", "1")
	d.MustRun("run")
	d.MustRun("backup", "source", "store", "--password-file", "password")
	other := d.Mount("papers")
	for _, store := range []string{"papers", "mnt", other.Dir} {
		mustSay(t, d.MustRun("status", store).Stdout, "Points       2", d.Path("store"))
	}
	d.MustRun("repair", "papers")
	d.Refuses(2, []string{"say what to keep"}, "prune", "papers")
	d.Refuses(1, []string{"wrong password"}, "points", "papers", "--password-command", "echo other")
	d.Refuses(1, []string{`did you mean "papers"`}, "run", "paprs")

	// For backup the word is a location, and the store that is then there wins.
	mustSay(t, d.MustRun("backup", "source", "papers").Stderr, "yesterfs run papers")
	mustSay(t, d.MustRun("status", "papers").Stdout, "Points       1", "Encrypted    no")
	mustSay(t, d.MustRun("status", d.Mount("papers").Dir).Stdout, "Encrypted    no")
}

func TestNoOtherStoreTakesThePlaceOfAnUnpluggedOne(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.setUp()
	d.move("store", "unplugged")
	d.Refuses(1, []string{"plugged in", "no new one is made"}, "backup", "source", "store/")
	d.Refuses(1, []string{"plugged in"}, "run")
	d.expectAbsent("store")

	d.MustRun("init", "store")
	mustSay(t, d.runUnit(1, "backup.service").Stderr, "another store is in its place")
	for _, command := range []string{"backup source store", "status", "status store", "points mnt", "setup --name store"} {
		d.Refuses(1, []string{"another store is in its place"}, strings.Fields(command)...)
	}
	d.expectPoints(0)

	// Two drives may take turns.
	id := regexp.MustCompile(`with the id (\w+)`).FindStringSubmatch(d.Run("run").Stderr)[1]
	line := regexp.MustCompile(`store-id = (.*)`).FindStringSubmatch(harness.ReadFile(t, d.savedFile()))
	d.edit(line[0], `store-id = [`+line[1]+`, "`+id+`"]`)
	d.MustRun("run")
	d.move("store", "second")
	d.move("unplugged", "store")
	d.MustRun("run")

	d.move("store", "unplugged")
	d.MustRun("init", "store")
	mustSay(t, d.setUp().Stderr, "not the one that was set up there before")
	d.MustRun("run")
}

func TestBackupByHandNamesTheSavedExcludesThatItLacks(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.setUp("--exclude", "*.txt", "--exclude", "b")
	said := d.MustRun("backup", "source", "store", "--exclude", "b").Stderr
	mustSay(t, said, "lacks --exclude '*.txt', which", "yesterfs run store")
	mustSay(t, d.MustRun("find", "store", "a.txt").Stdout, "a.txt")
	mustNotSay(t, d.MustRun("backup", "source", "store", "--exclude", "b", "--exclude", "*.txt", "--allow-empty").Stderr, "warning")
}

func TestSetupAgainListsWhatChanges(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.setUp("--exclude", "*.tmp", "--keep-daily", "7")
	d.calls("systemctl")

	d.edit("schedule = \"daily\"", "# the nights are quiet\nschedule = \"03:15\"")
	mustSay(t, d.MustRun("status").Stdout, "do not follow schedule yet", "yesterfs setup --name store")
	mustSay(t, d.MustRun("setup", "--name", "store", "--keep-daily", "9").Stdout, "keep-daily = 9  (was 7)", "the mount was left as it is")
	mustSay(t, d.unit("backup.timer"), "03:15:00")
	mustSay(t, harness.ReadFile(t, d.savedFile()), `exclude = ["*.tmp"]`, "# the nights are quiet\n")
	mustNotSay(t, d.MustRun("status").Stdout, "setup")

	r := d.setUp("--schedule", "weekly")
	mustSay(t, r.Stdout, `schedule = "weekly"  (was "03:15")`)
	mustSay(t, r.Stderr, `dropped exclude = ["*.tmp"]`, "dropped keep-daily = 9")
	restartsMount := regexp.MustCompile(`(restart|stop) .*-mount.service`).MatchString
	if calls := d.calls("systemctl"); restartsMount(calls) {
		t.Errorf("the mount was disturbed:\n%s", calls)
	}
	d.MustRun("setup", "source", "store", "elsewhere")
	if calls := d.calls("systemctl"); !restartsMount(calls) {
		t.Errorf("the mount was not moved:\n%s", calls)
	}

	// The units follow a store that has moved, and a new name leaves no old file.
	d.move("store", "moved")
	d.edit(d.Path("store"), d.Path("moved"))
	d.MustRun("setup", "--name", "store")
	mustSay(t, d.unit("mount.service"), d.Path("moved"))
	d.MustRun("setup", "source", "moved", "elsewhere", "--name", "new")
	d.expectAbsent("../home/.config/yesterfs/store.toml")
	d.Refuses(1, []string{"new is the name of"}, "setup", "source", "third", "mnt", "--name", "new")
	d.Refuses(2, []string{"cannot be a name"}, "setup", "source", "third", "mnt", "--name", "../x")
}

func TestSlipInTheFileFailsTheNightLikeAnyOtherFault(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.setUp("--on-failure", `echo "$YESTERFS_MESSAGE" >told`)
	const example = "# keep-daily = 30"
	for slip, want := range map[string]string{
		"keep-dialy = 30":       `unknown key "keep-dialy"; did you mean "keep-daily"?`,
		"keep-daily = -1":       `keep-daily: "-1" is not a whole number`,
		`checkpoint = "montly"`: `checkpoint: did you mean "monthly"?`,
		`keep-within = "soon"`:  "keep-within: ",
		`max-size = "1GB"`:      "max-size: give a keep rule too",
		`exclude = ["[a"]`:      "exclude: ",
	} {
		d.edit(example, slip)
		want = "store.toml, line 15: " + want
		mustSay(t, d.runUnit(1, "backup.service").Stderr, want)
		mustSay(t, d.calls("notify-send"), "The scheduled backup failed", want)
		mustSay(t, harness.ReadFile(t, filepath.Join(d.Home, "told")), want)
		mustSay(t, d.Expect(1, "status").Stdout, "FAILED")
		d.edit(slip, example)
	}
	d.expectPoints(0)

	d.Must(os.Remove(filepath.Join(d.Home, "told")), os.Chmod(d.savedFile(), 0o666))
	d.runUnit(1, "backup.service")
	mustSay(t, d.calls("notify-send"), "other users can write it")
	d.expectAbsent("../home/told")
	d.Must(os.Chmod(d.savedFile(), 0o600))
	d.runUnit(0, "backup.service")
	mustNotSay(t, d.MustRun("status").Stdout, "FAILED")
}

func TestRunGoesOnAfterABackupThatFails(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.Refuses(1, []string{"no backup is saved"}, "run")
	d.Refuses(1, []string{"no backup is saved"}, "status", "--max-age", "1d")
	d.setUp()
	d.MustRun("setup", "source", "absent", "mnt2")
	d.move("absent", "unplugged")
	d.Refuses(1, []string{"absent: there is no store"}, "run")
	mustSay(t, d.MustRun("run", "store", "--dry-run").Stderr, "no changes")
	d.expectPoints(1)

	var all []struct {
		Name, Error string
		Points      int
	}
	if err := json.Unmarshal([]byte(d.Expect(1, "status", "--json", "--max-age", "1h").Stdout), &all); err != nil ||
		len(all) != 2 || all[0].Error == "" || all[1].Name != "store" || all[1].Points != 1 || all[1].Error != "" {
		t.Errorf("got %+v, %v", all, err)
	}
}

func TestHooks(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	const facts = `$YESTERFS_NAME $YESTERFS_JOB $YESTERFS_OUTCOME $YESTERFS_EXIT_CODE ${YESTERFS_POINT:+point} $YESTERFS_MESSAGE`
	for _, name := range []string{"before", "after", "failed"} {
		d.stub(name, `. "$0.script"`)
		harness.WriteTree(t, d.bin, harness.Tree{name + ".script": "true"})
	}
	script := func(name, text string) { harness.WriteTree(t, d.bin, harness.Tree{name + ".script": text}) }
	expect := func(name, want string) {
		t.Helper()
		if got := d.calls(name); !strings.HasPrefix(got, want) || (got == "") != (want == "") || strings.Count(got, "\n") > 1 {
			t.Errorf("%s was called with %q, want %q", name, got, want)
		}
	}
	// Like a snapshot, the source exists only between the hooks.
	snapshot := d.Path("$(touch injected)")
	script("before", `cp -a "`+d.Path("source")+`" "$YESTERFS_SOURCE"`)
	script("after", `rm -rf "$YESTERFS_SOURCE"`)
	d.MustRun("setup", snapshot, "store", "mnt", "--before", "before "+facts, "--after", "after "+facts, "--on-failure", "failed "+facts)
	d.runUnit(0, "backup.service")
	expect("before", "store backup\n")
	expect("after", "store backup success 0 point\n")
	expect("failed", "")

	script("before", "exit 3")
	mustSay(t, d.runUnit(1, "backup.service").Stderr, "the --before command failed (exit status 3)", "nothing was backed up")
	expect("after", "store backup failure 1 the --before command failed")
	expect("failed", "store backup failure 1 the --before command failed")

	script("before", "true")
	d.runUnit(1, "backup.service")
	mustSay(t, d.calls("after"), "$(touch injected)")
	d.expectAbsent("injected", "../home/injected")
	d.expectPoints(1)

	d.move("source", "$(touch injected)")
	script("after", "false")
	mustSay(t, d.runUnit(1, "backup.service").Stderr, "the new point is stored, but the --after command failed")
	d.calls("after")

	// The output stays open for as long as the command's child lives.
	script("after", "true")
	script("before", "sleep 3600 & wait")
	d.MustRun("setup", "--name", "store", "--hook-timeout", "3s")
	mustSay(t, d.runUnit(1, "backup.service").Stderr, "did not finish within its time limit")
	expect("after", "store backup failure 1 ")
}

func TestAfterHookRunsWhenTheJobIsStoppedOrKilled(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.stub("after", "")
	d.setUp("--before", `echo $$ >started; exec sleep 3600`, "--after", "after $YESTERFS_MESSAGE", "--retry-for", "1s")
	started := filepath.Join(d.Home, "started")
	cmd := d.unitCommand("backup.service")
	d.Must(cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Signal(syscall.SIGTERM) })
	harness.Eventually(t, "the hook's start", func() bool { _, err := os.Stat(started); return err == nil })

	status := d.MustRun("status").Stdout
	mustSay(t, status, "Running      the backup, for ", "in the --before command", "the first one is running")
	mustNotSay(t, status, "never")
	d.Refuses(1, []string{"running already"}, "run")
	mustNotSay(t, d.calls("after"), "\n")

	d.Must(cmd.Process.Signal(syscall.SIGTERM))
	_ = cmd.Wait() // It ends by the signal.
	mustSay(t, d.calls("after"), "stopped before it had finished")
	mustSay(t, d.MustRun("status").Stdout, "Running      no")

	d.Must(os.RemoveAll(filepath.Join(d.Home, ".local/state/yesterfs/failures")))
	end := d.unitSetting("backup.service", "ExecStopPost")
	end.Env = append(end.Env, "SERVICE_RESULT=oom-kill")
	d.RunCommand(end)
	mustSay(t, d.calls("after"), "oom-kill")
}

func TestStatusSaysHowFarABackupIs(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.Setenv("YESTERFS_SSH", filepath.Join(d.bin, "link"))
	d.stub("link", "exec yesterfs serve")
	harness.WriteTree(t, d.Path("source"), harness.Tree{"large": harness.Random(1, 4<<20)})
	d.MustRun("setup", "source", "centre:"+d.Path("store"), "mnt", "--limit-upload", "10K")
	cmd := d.Command("run")
	d.Must(cmd.Start())
	defer func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait() // It was killed.
	}()
	harness.Eventually(t, "progress in status", func() bool {
		return regexp.MustCompile(`Running +the backup, for .*\d files?`).MatchString(d.Run("status").Stdout)
	})
}

func TestUnreadableFileIsNamedAndToldOfOnce(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Path("source"), harness.Tree{"closed.txt": "two"})
	d.Must(os.Chmod(d.Path("source", "closed.txt"), 0))
	d.AsOrdinaryUser()
	d.setUp()
	nights := func(want string) {
		t.Helper()
		for range 3 {
			d.runUnit(3, "backup.service")
		}
		told := d.calls("notify-send")
		if mustSay(t, told, want); strings.Count(told, "could not be backed up") != 1 {
			t.Errorf("the user was told:\n%s", told)
		}
	}
	nights("closed.txt")
	mustSay(t, d.MustRun("status", "--quiet").Stdout, "IN NO POINT  closed.txt, since ", "permission denied")

	d.Must(os.Chmod(d.Path("source", "closed.txt"), 0o600), os.Chmod(d.Path("source", "a.txt"), 0))
	nights("a.txt")
	status := d.MustRun("status", "store").Stdout
	mustSay(t, status, "Skipped      a.txt")
	mustNotSay(t, status, "closed.txt")
}

func TestStatusWarnsOfADiskThatIsNearlyFull(t *testing.T) {
	t.Parallel()
	newMountRig(t, harness.Tree{"a": "one"}).inNamespace(`
		mkdir disk
		mount -t tmpfs -o size=10M tmpfs disk
		yesterfs backup source disk/store
		yesterfs status disk/store | grep -x 'Free space .* MB of 10 MB'
		head -c $(($(df -B1 --output=avail disk | tail -1) - 750000)) /dev/zero >disk/ballast
		yesterfs status disk/store | grep 'Free space   7.. kB of 10 MB; warning: the disk is 93% full'
		yesterfs status disk/store --json | grep '"nearly_full": true'
	`)
}

func TestFailureIsRecordedOnAFullDisk(t *testing.T) {
	t.Parallel()
	newMountRig(t, harness.Tree{"a": "one"}).inNamespace(`
		mount -t tmpfs -o size=2M tmpfs "$HOME"
		yesterfs setup source "$HOME/store" mnt --no-start
		yesterfs run
		head -c 3M /dev/urandom >source/large
		fails "No space" cp source/large "$HOME/ballast"
		fails "is full" yesterfs run
		yesterfs status | grep FAILED
	`)
}

func TestMonthlyJobTellsOfALiveFileThatChangedUnseen(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	file, err := os.OpenFile(d.Path("source", "a.txt"), os.O_RDWR, 0)
	d.Must(err)
	defer file.Close()
	// Only the first write through a map moves the file's times.
	page, err := syscall.Mmap(int(file.Fd()), 0, 3, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	d.Must(err)
	defer func() { d.Must(syscall.Munmap(page)) }()
	d.setUp("--trust-mtime")
	mustSay(t, harness.ReadFile(t, d.savedFile()), "trust-mtime = true")
	harness.Eventually(t, "a change that leaves the times alone", func() bool {
		page[0]++
		d.runUnit(0, "backup.service")
		page[0]++
		return d.RunCommand(d.unitCommand("verify.service")).Code == 3
	})
	mustSay(t, d.calls("notify-send"), "a.txt", "restore", "--rehash")
	mustSay(t, d.MustRun("status").Stdout, "FAILED", "a.txt", "found no damage")
	d.MustRun("run", "--rehash")
	d.MustRun("run", "--verify")
	mustNotSay(t, d.MustRun("status").Stdout, "FAILED")
}

func TestSavedSelectionReachesTheBackup(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Path("source"), harness.Tree{"etc/b": "two", "home/c": "three"})
	mustSay(t, d.setUp("--only", "etc", "--only", "later", "--source-name", "live").Stderr, "--only later: there is no such path")
	d.runUnit(3, "backup.service")
	mustSay(t, d.MustRun("status").Stdout, "Source       "+d.Path("live")+" on ", "1 file,", "IN NO POINT  later")
	d.edit(`"later"`, `"home"`)
	d.runUnit(0, "backup.service")
	mustSay(t, d.MustRun("status").Stdout, "2 files,")
}

func TestSizeLimitKeepsMoreThanTheRules(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.Refuses(2, []string{"give a keep rule too"}, "setup", "source", "store", "mnt", "--max-size", "1MB")
	d.setUp("--max-size", "1.2MB", "--keep-hourly", "0", "--keep-last", "1")
	for seed := range uint64(4) {
		harness.WriteTree(t, d.Path("source"), harness.Tree{"large": harness.Random(seed, 400<<10)})
		d.MustRun("run")
	}
	d.expectPoints(2)
}

func TestMenuEntryGoesWithTheLastBackup(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	d.stub("nautilus", "")
	const entry = "../home/.local/share/nautilus/scripts/Earlier versions"
	mustSay(t, d.setUp().Stderr, "right-click menu of ", "Nautilus")
	d.MustRun("setup", "source", "second", "mnt2")
	d.setUp("--remove")
	mustSay(t, harness.ReadFile(t, d.Path(entry)), "browse")
	d.MustRun("setup", "--name", "second", "--remove")
	d.expectAbsent(entry)
}

func TestDayOnWhichTheClockSkipsTheScheduleHasABackup(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "systemd-analyze")
	d := newSetupDesk(t)
	for _, c := range []struct {
		zone, schedule string
		everyDays      int
	}{
		{"Europe/Berlin", "02:30", 1}, {"America/New_York", "02:00", 1}, {"America/Santiago", "daily", 1},
		{"Europe/Berlin", "03:00", 1}, {"Europe/Berlin", "Sun 02:15", 7},
	} {
		d.Setenv("TZ", c.zone)
		d.setUp("--schedule", c.schedule)
		// systemd itself says on which days it would start the service.
		runs, first, last := map[string]int{}, "", ""
		for i, calendar := range regexp.MustCompile(`OnCalendar=(.*)`).FindAllStringSubmatch(d.unit("backup.timer"), -1) {
			times := d.MustTool("systemd-analyze", "calendar", "--iterations=800", calendar[1])
			days := regexp.MustCompile(`(?:Next elapse|Iter\w*\.? #\d+): \w+ (\S+)`).FindAllStringSubmatch(times, -1)
			if i == 0 {
				first, last = days[1][1], days[min(len(days)-1, 750/c.everyDays)][1]
			}
			for _, day := range days {
				runs[day[1]]++
			}
		}
		day, err := time.Parse(time.DateOnly, first)
		for d.Must(err); day.Format(time.DateOnly) < last; day = day.AddDate(0, 0, c.everyDays) {
			if n := runs[day.Format(time.DateOnly)]; n != 1 {
				t.Errorf("%s in %s: %d runs on %s", c.schedule, c.zone, n, day.Format(time.DateOnly))
			}
		}
	}
}

func TestSetupTakesOverTheUnitsOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	d := newSetupDesk(t)
	harness.WriteTree(t, d.Path("source"), harness.Tree{"$x 100%": "left out"})
	// The first release writes the units, and the upgrade puts today's program in its place.
	program := d.Path("bin", "yesterfs")
	d.MustTool("install", "-D", harness.FirstRelease(t), program)
	d.MustTool(program, "setup", "source", "store", "mnt", "--exclude", "$x 100%", "-x",
		"--keep-last", "1", "--checkpoint", "yearly", "--retry-for", "1s", "--schedule", "4:30")
	d.Must(os.Remove(program), os.Symlink(harness.Binary(t), program))

	mustSay(t, d.runUnit(0, "backup.service").Stdout, "The checkpoint yearly-")
	d.runUnit(0, "verify.service")
	mustSay(t, d.MustRun("status").Stdout, "Points       1", "not saved yet")
	d.move("store", "unplugged")
	d.Refuses(1, []string{"no new one is made"}, "backup", "source", "store")
	d.move("unplugged", "store")

	r := d.setUp("--keep-last", "2")
	mustSay(t, r.Stdout, "Took over", "keep-last = 2  (was 1)", "the mount was left as it is")
	mustNotSay(t, r.Stderr, "dropped")
	mustSay(t, harness.ReadFile(t, d.savedFile()),
		`schedule = "04:30"`, `exclude = ["$x 100%"]`, "one-file-system = true", "keep-last = 2", `checkpoint = "yearly"`, `retry-for = "1s"`)
	d.runUnit(0, "backup.service")
	d.MustRun("restore", "store", "latest", "restored")
	if diff := cmp.Diff(harness.Tree{"a.txt": "one"}, harness.ReadTree(t, d.Path("restored"))); diff != "" {
		t.Error(diff)
	}
}
