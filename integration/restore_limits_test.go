package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestRestoreNeedsFewDescriptorsForAnyTree(t *testing.T) {
	tree := harness.Tree{}
	for i := range 200 {
		tree[strings.Repeat("d/", i)+"f"] = "after the subfolder"
		tree[fmt.Sprintf("wide/%d/f", i)] = "alone"
	}
	e := harness.New(t)
	harness.WriteTree(t, e.Path("source"), tree)
	e.MustTool("sh", "-ec", `ulimit -n 100
		yesterfs backup source store
		yesterfs restore store latest out
		yesterfs restore store latest out --overwrite`)
	harness.Snap(t, e.Path("source")).Compare(t, e.Path("out"))
}

func TestRestoreNamesAnOwnerWhoseNumberIsAnothersNow(t *testing.T) {
	newMountRig(t, harness.Tree{"private": "mine", "shared": "ours"}).inNamespace(`
		accounts() {
			printf 'root:x:0:0::/:/bin/sh\n%s:x:41001:0::/:/bin/sh\n' "$1" >passwd
			printf 'root:x:0:\n%s:x:41002:\n' "$2" >group
		}
		accounts ann staff
		mount --bind passwd /etc/passwd
		mount --bind group /etc/group
		chown 41001:41002 source/private
		setfacl -m u:41001:r source/shared
		yesterfs backup source store
		test -z "$(yesterfs restore -q store latest same 2>&1)"
		accounts bob guests
		yesterfs restore store latest out 2>said
		grep 'user ann does not exist here, so for 2 entries the number 41001 was kept, which is that of bob' said
		grep 'group staff .* that of guests' said
		test -z "$(yesterfs restore -q store latest numeric --numeric-owners 2>&1)"
	`)
}

func TestRestoreReportsABitThatTheKernelDropsInSilence(t *testing.T) {
	newMountRig(t, harness.Tree{"dir/": ""}).inNamespace(`
		chown -R 65534:41002 source
		chmod 2755 source/dir
		yesterfs backup source store
		chown -R 65534 store "$HOME"
		install -d -o 65534 -g 41002 -m 2755 out
		touch out/other
		as 65534 yesterfs restore store latest out 2>said
		grep 'did not keep the permissions of 1 entry (2755 became 755)' said
	`)
}
