package storage_test

import (
	"errors"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
	"github.com/yesterfs/yesterfs/versions/internal/storage/storagetest"
)

const simStore = "/media/drive/store"

func TestSimulatedFolder(t *testing.T) {
	storagetest.Run(t, func(*testing.T) storage.Backend { return storage.NewFolderOn(simfs.New(), simStore) })
}

var script = [][2]string{{"config", "first"}, {"packs/a", "a pack"}, {"config", "second"}, {"log/1", "an entry"}}

// play returns the number of steps of the script that were acknowledged.
func play(t *testing.T, disk *simfs.FS) (int, error) {
	f := storage.NewFolderOn(disk, simStore)
	for i, step := range script {
		if err := f.Put(t.Context(), step[0], []byte(step[1])); err != nil {
			return i, err
		}
	}
	return len(script), nil
}

// survives checks that acknowledged steps outlast a power cut, and that the next
// one is whole or absent.
func survives(t *testing.T, disk *simfs.FS, acknowledged int) {
	t.Helper()
	want := map[string]string{}
	for _, step := range script[:acknowledged] {
		want[step[0]] = step[1]
	}
	for seed := range uint64(20) {
		f := storage.NewFolderOn(disk.PowerCut(seed), simStore)
		for _, step := range script {
			got, err := f.Get(t.Context(), step[0], 99)
			if errors.Is(err, fs.ErrNotExist) && want[step[0]] == "" {
				continue
			}
			cutOne := acknowledged < len(script) && script[acknowledged] == [2]string{step[0], string(got)}
			if err != nil || len(got) == 0 || string(got) != want[step[0]] && !cutOne {
				t.Fatalf("seed %d after %d steps: %s holds %q, %v", seed, acknowledged, step[0], got, err)
			}
		}
	}
}

func TestFailureAndPowerCutAtEachCall(t *testing.T) {
	for _, fail := range []func(*simfs.FS, int, error){(*simfs.FS).FailFrom, (*simfs.FS).FailOnce} {
		for n := 1; ; n++ {
			disk := simfs.New()
			fail(disk, n, syscall.EIO)
			done, err := play(t, disk)
			survives(t, disk, done)
			if disk.Faults() == 0 {
				break
			}
			wantErr(t, err, syscall.EIO)
			if disk.Faults() == 1 && slices.ContainsFunc(disk.Files(), func(p string) bool { return strings.Contains(p, storage.TempPrefix) }) {
				t.Fatalf("call %d left %q", n, disk.Files())
			}
			disk = disk.Clone() // the next run finds folders that were never synced
			done, err = play(t, disk)
			must(t, err)
			survives(t, disk, done)
		}
	}
}

func TestQuotaIsAFullDisk(t *testing.T) {
	disk := simfs.New()
	disk.SetQuota(8)
	_, err := play(t, disk)
	wantErr(t, err, syscall.ENOSPC)
	if disk.Used() != int64(len("first")) {
		t.Errorf("%d bytes are used", disk.Used())
	}
	disk.FailFrom(1, syscall.EDQUOT)
	_, err = play(t, disk)
	wantErr(t, err, syscall.ENOSPC)
}
