package integration

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestMountSuitsProgramsThatWalkIt(t *testing.T) {
	r := newMountRig(t, harness.Tree{"text": "a", "bin/tool": "#!/bin/sh"})
	r.Must(os.Chmod(r.source("bin/tool"), 0o755))
	r.backup("2009-07-20 12:00")
	m := r.Mount("store")
	found := r.MustTool("find", m.Path("latest")+"/", m.Path("history"), "-type", "f", "-readable", "-executable", "-printf", "%f ")
	if found != "tool tool.2009-07-20_120000 " {
		t.Errorf("the programs are %q", found)
	}
	for number := range strings.FieldsSeq(r.MustTool("find", m.Dir, "-printf", "%i ")) {
		if n, err := strconv.ParseUint(number, 10, 64); err != nil || n >= 1<<53 {
			t.Errorf("inode %s does not fit a float", number)
		}
	}
	kind := strings.TrimSpace(r.MustTool("findmnt", "-no", "FSTYPE", m.Dir))
	mustSay(t, harness.ReadFile(t, "../docs/mount.md"), `PRUNEFS="`+kind+" ")
}

func TestMountKeepsAShellInAPointThroughASecondBackup(t *testing.T) {
	r, m := mountedRig(t, harness.Tree{"a": "one"})
	r.write(harness.Tree{"a": "two"})
	said := r.MustTool("timeout", "60", "sh", "-ec", `
		cd "$1/points/2009-07-20_120000"
		yesterfs backup -q "$2/source" "$2/store" --at "2009-07-20 13:00"
		until [ "$(cat "$1/latest/a")" = two ]; do sleep 0.1; done
		env pwd -P; cat a`, "sh", m.Dir, r.Dir)
	if want := m.Path("points/2009-07-20_120000") + "\none"; said != want {
		t.Errorf("got %q, want %q", said, want)
	}
}

func TestAReaderOfASilentStoreCanBeKilled(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": harness.Random(1, 1<<20)})
	r.backup("2009-07-20 12:00")
	r.MustTool("sh", "-c", `printf '#!/bin/sh\necho $$ >centre.pid\nexec yesterfs serve\n' >ssh; chmod +x ssh`)
	r.Setenv("YESTERFS_SSH", r.Path("ssh"))
	m := r.Mount("host:" + r.Path("store"))
	r.stat(m.Path("latest/a"))
	centre, err := strconv.Atoi(strings.TrimSpace(harness.ReadFile(t, r.Path("centre.pid"))))
	r.Must(err)
	r.Must(syscall.Kill(centre, syscall.SIGSTOP))
	reader := r.Tool("dd", "if="+m.Path("latest/a"), "of=/dev/null", "iflag=direct", "bs=64k")
	r.Must(reader.Start())
	harness.Eventually(t, "the read to begin", func() bool {
		input, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/0", reader.Process.Pid))
		return strings.HasPrefix(input, m.Dir) && strings.Contains(harness.ReadFile(t, fmt.Sprintf("/proc/%d/stat", reader.Process.Pid)), ") S ")
	})
	r.Must(reader.Process.Kill())
	_ = reader.Wait() // It was killed.
	// Had the reader waited for the link's own time limit, the mount would have warned.
	if strings.Contains(m.Output(), "warning") {
		t.Errorf("the mount said %q", m.Output())
	}
	r.Must(syscall.Kill(centre, syscall.SIGCONT))
	r.wantFile(m.Path("latest/a"), harness.Random(1, 1<<20))
}

func TestARefusedMountPointNamesAppArmor(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	r.inNamespace(`
		mount -t tmpfs -o mode=777 tmpfs /srv
		mkdir bin
		printf '#!/bin/sh\necho "fusermount3: mount failed: Permission denied"; exit 1\n' >bin/fusermount3
		chmod +x bin/fusermount3
		chown -R 65534:65534 store "$HOME"
		PATH=$PWD/bin:$PATH
		fails "AppArmor" as 65534 yesterfs mount store /srv/backups
	`)
}
