package fusefs

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions"
)

func TestASleepingMountLeavesTheStoreAloneAndIsNeverStale(t *testing.T) {
	t.Chdir(t.TempDir())
	opts := versions.Options{CacheDir: t.TempDir()}
	backUp := func(day int, text string) {
		err := errors.Join(os.MkdirAll("source", 0o755), os.WriteFile("source/a", []byte(text), 0o644))
		if err == nil {
			_, err = versions.Backup(t.Context(), "source", "store", opts, versions.BackupOptions{At: time.Date(2009, 7, day, 0, 0, 0, 0, time.UTC)})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	backUp(20, "one")
	store, err := versions.Open(t.Context(), "store", opts)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	server, err := Mount(store, "mnt", Options{idleAfter: 1500 * time.Millisecond, Warn: func(err error) { t.Error(err) }})
	if err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	// A process must not read a mount that it serves.
	look := func(command string) string {
		said, _ := exec.Command("sh", "-c", command).CombinedOutput()
		return strings.Join(strings.Fields(string(said)), " ")
	}
	for i, c := range [][2]string{
		{"cat mnt/latest/a", "two"},
		{"ls mnt/points", "2009-07-20_000000 2009-07-21_000000 2009-07-22_000000"},
		{"cat mnt/2009-07-23/a", "two"},
	} {
		look(c[0]) // The kernel remembers the answer.
		for start := time.Now(); server.fs.idle.asleep.Load() == nil; time.Sleep(10 * time.Millisecond) {
			if time.Since(start) > time.Minute {
				t.Fatal("the mount does not go to sleep")
			}
		}
		if i == 0 { // A look at the store would now bring a warning.
			err := os.Rename("store", "away")
			time.Sleep(store.PollInterval() * 3 / 2)
			if err = errors.Join(err, os.Rename("away", "store")); err != nil {
				t.Fatal(err)
			}
		}
		backUp(21+i, "two")
		if got := look(c[0]); got != c[1] {
			t.Errorf("%s gives %q, want %q", c[0], got, c[1])
		}
	}
}
