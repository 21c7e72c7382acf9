package restore

import (
	"encoding/binary"
	"errors"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

func entry(dir uint64, name string, id uint64, mode uint32) index.Entry {
	state := index.State{ID: id, Mode: mode, Links: 1, UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	return index.Entry{Dir: dir, Name: name, From: 1, State: state}
}

// jobFor restores entries without data, from an index that no backup would write.
func jobFor(t *testing.T, users []index.Owner, entries ...index.Entry) Job {
	x, err := index.Create(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(x.Close)
	err = x.Apply(&index.Change{
		Next:    index.Counters{Point: 2, File: 100},
		Points:  []index.Point{{Number: 1, Name: "2009-07-21_000012", Users: users}},
		Entries: append(entries, entry(0, "", index.RootID, unix.S_IFDIR|0o755)),
	})
	job := Job{Index: x, Reader: new(read.Reader), Dest: t.TempDir(), Wanted: &Selection{}, Warn: func(path string, err error) { t.Error(path, err) }}
	if _, missing := job.Wanted.Add(x, 1, ""); err != nil || missing != nil {
		t.Fatal(err, missing)
	}
	job.Point = &x.Points()[0]
	return job
}

func TestAFolderInsideItselfStopsTheRun(t *testing.T) {
	job := jobFor(t, nil, entry(1, "a", 2, unix.S_IFDIR|0o755), entry(2, "again", 2, unix.S_IFDIR|0o755))
	if _, err := Run(t.Context(), job); !errors.Is(err, index.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestANameThatLeadsOutIsDamage(t *testing.T) {
	job := jobFor(t, nil, entry(1, "../escaped", 2, unix.S_IFREG|0o644))
	_, err := Run(t.Context(), job)
	if _, absent := os.Lstat(job.Dest + "/../escaped"); !errors.Is(err, index.ErrCorrupt) || absent == nil {
		t.Errorf("got %v and %v", err, absent)
	}
}

func TestAnOwnerThatCannotBeSetCostsTheSetuidBit(t *testing.T) {
	e := entry(1, "program", 2, unix.S_IFREG|0o6755)
	e.UID = math.MaxUint32
	job := jobFor(t, nil, e)
	result, err := Run(t.Context(), job)
	var st unix.Stat_t
	if err := errors.Join(err, unix.Stat(job.Dest+"/program", &st)); err != nil || st.Mode&0o7777 != 0o755 || len(result.Unset) != 2 {
		t.Errorf("mode %o, %v, %v", st.Mode, result.Unset, err)
	}
}

func TestAFilesystemMountedInTheDestinationIsSyncedToo(t *testing.T) {
	job := jobFor(t, nil, entry(1, "home", 2, unix.S_IFDIR|0o755), entry(2, "file", 3, unix.S_IFREG|0o644))
	home := job.Dest + "/home"
	if err := errors.Join(os.Mkdir(home, 0o700), unix.Mount("tmpfs", home, "tmpfs", 0, "")); err != nil {
		t.Skipf("no filesystem can be mounted here: %v", err)
	}
	defer func() { syncFilesystem, _ = unix.Syncfs, unix.Unmount(home, unix.MNT_DETACH) }()
	syncFilesystem = func(fd int) error {
		if identify(procPath(fd)).device == identify(home).device {
			return unix.EIO
		}
		return nil
	}
	if _, err := Run(t.Context(), job); !errors.Is(err, unix.EIO) {
		t.Errorf("its failure to sync gave %v", err)
	}
}

func aclOf(entries ...[3]uint32) acl {
	a := binary.LittleEndian.AppendUint32(nil, 2)
	for _, e := range entries {
		a = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(a, e[0]|e[1]<<16), e[2])
	}
	return a
}

func TestOwnersGoByNameWhereTheNameExists(t *testing.T) {
	o := ownersByName(&index.Point{
		Users:  []index.Owner{{ID: 1234, Name: "root"}, {ID: 1235, Name: "no-such-user"}},
		Groups: []index.Owner{{ID: 77, Name: "root"}},
	})
	if got := []uint32{o.user(1234), o.user(1235), o.user(77), o.group(77)}; !slices.Equal(got, []uint32{0, 1235, 77, 0}) {
		t.Errorf("got %v", got)
	}
	a := aclOf([3]uint32{tagUser, 6, 1234}, [3]uint32{tagOwningGroup, 4, 77}, [3]uint32{tagGroup, 6, 77})
	if o.translate(a); !slices.Equal(a, aclOf([3]uint32{tagUser, 6, 0}, [3]uint32{tagOwningGroup, 4, 77}, [3]uint32{tagGroup, 6, 0})) {
		t.Errorf("the ACL is %x", a)
	}
	if mode := a.narrow(0o660); mode != 0o640 {
		t.Errorf("without its ACL the file has mode %o", mode)
	}
}

func TestNumericOwnersIgnoreTheNames(t *testing.T) {
	for numeric, want := range map[bool]uint32{false: 0, true: 1234} {
		e := entry(1, "file", 2, unix.S_IFREG|0o644)
		e.UID = 1234
		job := jobFor(t, []index.Owner{{ID: 1234, Name: "root"}}, e)
		job.NumericOwners = numeric
		result, err := Run(t.Context(), job)
		var st unix.Stat_t
		if err := errors.Join(err, unix.Stat(job.Dest+"/file", &st)); err != nil {
			t.Fatal(err)
		}
		if privileged := os.Geteuid() == 0; privileged && st.Uid != want || !privileged && len(result.Unset) != 1 {
			t.Errorf("numeric %v: owner %d, %v", numeric, st.Uid, result.Unset)
		}
	}
}

func TestWithoutUnnamedFilesNoTemporaryOneStays(t *testing.T) {
	job := jobFor(t, nil)
	r := &run{Job: job, report: &report{warn: func(string, error) {}}, ctx: t.Context()}
	r.named.Store(true)
	root, err := r.openDest()
	if err != nil {
		t.Fatal(err)
	}
	defer root.release()
	root.fresh = true // so that only the rename can notice a name that is taken
	short := entry(1, "short", 3, unix.S_IFREG|0o644)
	short.Size = 5
	for _, e := range []index.Entry{entry(1, "file", 2, unix.S_IFREG|0o644), entry(1, "file", 2, unix.S_IFIFO|0o644), short} {
		(&writer{run: r}).restore(&task{dir: root, entry: e}, root.fd)
	}
	left, err := os.ReadDir(job.Dest)
	if got := r.result(); err != nil || len(left) != 1 || !left[0].Type().IsRegular() || got.Files != 1 || got.Existing != 1 || got.Damaged != 1 {
		t.Errorf("%+v leaves %v, %v", got, left, err)
	}
}

func FuzzACL(f *testing.F) {
	f.Add([]byte(aclOf([3]uint32{tagUser, 6, 1}, [3]uint32{tagOwningGroup, 4, 0})), uint32(0o660))
	f.Add([]byte(strings.Repeat("\x04", 13)), uint32(0o7777))
	f.Fuzz(func(t *testing.T, data []byte, mode uint32) {
		a := acl(slices.Clone(data))
		owners{}.translate(a)
		if narrowed := a.narrow(mode); !slices.Equal(a, data) || narrowed&^mode != 0 || (narrowed^mode)&^0o070 != 0 {
			t.Errorf("%x with mode %o gives %x and %o", data, mode, a, narrowed)
		}
	})
}
