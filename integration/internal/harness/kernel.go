package harness

import (
	"os"
	"regexp"
	"strings"
)

// guestVariable is set for a test that runs under user-mode Linux.
const guestVariable = "YESTERFS_GUEST"

// guestInit is the first process of user-mode Linux, whose root is this machine's, read-only.
const guestInit = `#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/mnt CI=true ` + guestVariable + `=1
mount -t proc none /proc; mount -t sysfs none /sys; mount -t tmpfs none /mnt
mkdir -p /mnt/lib; ln -s /usr/lib/uml/modules /mnt/lib/modules
modprobe -d /mnt -qa loop fuse $MODULES
YESTERFS_FILESYSTEMS=all YESTERFS_BINARY=$PROGRAM "$TESTS" -test.v -test.run "$PATTERN"
echo o >/proc/sysrq-trigger; sleep 60
`

// RunUnderOwnKernel runs the present test again under user-mode Linux, with some
// kernel modules that this machine may lack, and reports true. Under that kernel
// it reports false, and the test is to go on.
func (e *Env) RunUnderOwnKernel(modules string) bool {
	e.t.Helper()
	if os.Getenv(guestVariable) != "" {
		return false
	}
	RequireTool(e.t, "linux.uml")
	tests, err := os.Executable()
	e.Must(err)
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(e.t.Name()), "/", "$/^") + "$"
	quote := func(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }
	script := strings.NewReplacer("$MODULES", modules, "$PROGRAM", quote(Binary(e.t)), `"$TESTS"`, quote(tests), `"$PATTERN"`, quote(pattern))
	WriteProgram(e.t, e.Path("init"), script.Replace(guestInit))
	r := e.RunCommand(e.Tool("timeout", "-k", "5", "600", "linux.uml",
		"mem=768M", "rootfstype=hostfs", "ro", "quiet", "con=null", "con0=null,fd:1", "init="+e.Path("init")))
	if e.t.Log(r.Stdout, r.Stderr); !strings.Contains(r.Stdout, "--- PASS: "+e.t.Name()+" ") {
		e.t.Error("the test did not pass under user-mode Linux")
	}
	return true
}
