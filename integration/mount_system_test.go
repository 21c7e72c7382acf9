package integration

import (
	"os"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// inNamespace runs a shell script as root with a mount table of its own, in which
// /dev/fuse is open to all, as on a desktop. The script has these functions:
//
//	as UID COMMAND...     run as another user
//	fails TEXT COMMAND... expect a failure that says TEXT
//	holds FILE TEXT       expect a file's content
//	soon COMMAND...       wait for a command to succeed
func (r mountRig) inNamespace(script string) {
	r.t.Helper()
	if os.Geteuid() != 0 {
		r.t.Skip("only root can make mounts and users for this test")
	}
	harness.RequireTool(r.t, "setpriv")
	harness.RequireTool(r.t, "fusermount3")
	r.MustTool("unshare", "--mount", "--propagation", "private", "sh", "-euxc", `
		as() { uid=$1; shift; setpriv --reuid "$uid" --regid "$uid" --clear-groups "$@"; }
		fails() { text=$1; shift; if said=$("$@" 2>&1); then exit 1; fi; case $said in *"$text"*) ;; *) exit 1;; esac; }
		holds() { test "$(cat "$1")" = "$2"; }
		soon() { for _ in $(seq 600); do if "$@" 2>/dev/null; then return; fi; sleep 0.1; done; exit 1; }
		mkdir dev mnt
		mount -t tmpfs tmpfs dev
		mknod -m 666 dev/fuse c 10 229
		mount --bind dev/fuse /dev/fuse
		trap 'umount -l mnt 2>/dev/null || true' EXIT
	`+script)
}

func TestMountByAnOrdinaryUser(t *testing.T) {
	r := newMountRig(t, harness.Tree{"shut/secret": "mine", "open": "text"})
	r.inNamespace(`
		chmod 000 source/shut/secret source/shut
		setfattr -n trusted.note -v x source/open
		store='odd, \store'
		yesterfs backup source "$store"
		chown -R 65534:65534 "$store" mnt "$HOME"
		mkdir roots
		fails "folder of your own" as 65534 yesterfs mount "$store" roots
		fails "cannot make the mount point" as 65534 yesterfs mount "$store" roots/new
		if [ -e /etc/fuse.conf ]; then mount --bind /dev/null /etc/fuse.conf; fi
		fails user_allow_other as 65534 yesterfs mount "$store" mnt --allow-other

		as 65534 yesterfs mount "$store" mnt
		test "$(findmnt -no FSTYPE,SOURCE "$PWD/mnt")" = "fuse.yesterfs $PWD/$store"
		test "$(as 65534 cat mnt/latest/shut/secret)" = mine
		test "$(as 65534 stat -c %a mnt/latest/shut/secret)" = 0
		test -z "$(as 65534 getfattr -m - mnt/latest/open)"
		fails "Permission denied" as 1234 ls mnt
		fails "Read-only" as 65534 touch mnt/latest/open
		fails "--lazy" as 65534 sh -c 'cd mnt && yesterfs unmount .'
		fails "who mounted" as 1234 yesterfs unmount mnt
		as 65534 yesterfs unmount mnt

		mounted() { grep -q " $PWD/mnt " /proc/self/mounts; }
		unmounted() { ! mounted; }
		for signal in TERM KILL; do
			setpriv --reuid 65534 --regid 65534 --clear-groups yesterfs mount --foreground "$store" mnt &
			soon as 65534 test -e mnt/latest
			kill -$signal $!
			soon unmounted
		done
	`)
}

func TestMountForOthersAppliesTheRecordedPermissions(t *testing.T) {
	r := newMountRig(t, harness.Tree{
		"public": "public", "private": "private", "granted": "granted", "denied": "denied",
		"vault/plan": harness.Random(1, 20_000), "vault/name": "x",
	})
	r.inNamespace(`
		chmod 600 source/private source/granted
		chmod 700 source/vault
		chown 2000 source/private
		setfacl -m u:1234:r source/granted
		setfacl -m u:1234:- source/denied
		yesterfs backup source store --at "2009-07-20 12:00"
		mv source/vault/plan source/plan
		echo cleaned >>source/plan
		yesterfs backup source store --at "2009-07-21 12:00"
		yesterfs mount store mnt --allow-other
		ls -lR mnt >/dev/null # What root has seen must not open the way.

		for file in public granted plan; do as 1234 cat mnt/latest/$file >/dev/null; done
		as 2000 cat mnt/latest/private mnt/latest/denied mnt/history/private/* mnt/history/public/*
		as 1234 cat mnt/history/granted/*
		for file in mnt/latest/private mnt/latest/denied mnt/2009-07-20/vault/plan mnt/points/*/vault/name \
			mnt/history/private/* mnt/history/denied/* mnt/history/vault/*/* mnt/history/plan/plan.2009-07-20_120000; do
			test -e "$file"
			fails "Permission denied" as 1234 cat "$file"
		done
		fails "Permission denied" as 1234 ls mnt/history/vault
	`)
}

func TestMountFromFstab(t *testing.T) {
	harness.RequireTool(t, "/sbin/mount.fuse3") // where mount(8) looks, whatever the PATH
	newMountRig(t, harness.Tree{"a": "one"}).inNamespace(`
		echo sesame >pass,word
		yesterfs init store --encrypt --password-file pass,word
		yesterfs backup source store --password-file pass,word
		options="ro,nofail,noatime,x-gvfs-show,allow_other,noexec,cache-size=10M,password-file=\"$PWD/pass,word\""
		echo "$PWD/store $PWD/mnt fuse.yesterfs $options 0 0" >fstab

		# mount(8) gives its helpers the system's PATH.
		mount -t tmpfs tmpfs /usr/local/bin
		cp "$(command -v yesterfs)" /usr/local/bin/
		test -z "$(mount -T fstab "$PWD/mnt" 2>&1)"
		holds mnt/latest/a one
		findmnt -no OPTIONS mnt | grep 'ro,nosuid,nodev,noexec.*allow_other'
		mount -T fstab -a # It knows the mount for the one in the file.
		umount mnt

		ln -s "$(command -v yesterfs)" mount.yesterfs
		fails "not an option" ./mount.yesterfs store mnt -o rw,bogus
		./mount.yesterfs store mnt -f -o rw
		test ! -e mnt/latest
		./mount.yesterfs store mnt -n -s -o "rw,bogus,$options" -t fuse.yesterfs
		holds mnt/latest/a one
		fails "Read-only" touch mnt/latest/a
		mount -i -o remount,rw mnt
		for change in touch rm "chmod 0" "truncate -s0"; do fails "Read-only" $change mnt/latest/a; done
		fails "Read-only" mkdir mnt/new
	`)
}

func TestMountWithLittleHelpFromTheSystem(t *testing.T) {
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.backup("2009-07-20 12:00")
	r.inNamespace(`
		fails "is busy" yesterfs mount store dev
		fails "use umount" yesterfs unmount dev

		# Root needs no fusermount3, and the store may be read-only, even with no index.
		mount --bind /dev/null "$(command -v fusermount3)"
		rm store/index.db
		mount --bind -o ro store store
		yesterfs mount store mnt
		holds mnt/latest/a one
		yesterfs unmount mnt
		yesterfs restore store latest restored
		holds restored/a one

		mount -t tmpfs tmpfs /dev
		mknod -m 666 /dev/null c 1 3
		fails "yesterfs restore" yesterfs mount store new
		test ! -e new
	`)
}

func TestMountOutlastsItsDrive(t *testing.T) {
	newMountRig(t, harness.Tree{"a": "one", "b": "two"}).inNamespace(`
		mkdir disk drive
		yesterfs backup source disk/store --at "2009-07-20 12:00"
		mount --bind disk drive
		yesterfs mount drive/store mnt
		holds mnt/latest/a one
		umount -l drive
		soon grep -q . "$XDG_STATE_HOME/yesterfs/mount.log"
		yesterfs backup source disk/store --at "2009-07-21 12:00"
		mount --bind disk drive
		soon test -e mnt/2009-07-21
		soon holds mnt/2009-07-20/b two
	`)
}
