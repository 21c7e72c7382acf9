package integration

import (
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// These tests run the real systemd and cron. Each has a mount namespace of its own, in
// which the machine's units, crontabs and sockets are covered, so none of them is touched.

// startUserSystemd is a script for inNamespace. It starts systemd for Nobody, in a
// cgroup that is removed at the end, and defines `user` to run a command as Nobody.
const startUserSystemd = `
	user() { as 65534 "$@"; }
	mount -t tmpfs tmpfs /run
	mkdir -p /run/systemd/system
	if [ -d /etc/systemd/user ]; then mount -t tmpfs tmpfs /etc/systemd/user; fi
	mount -t cgroup2 cgroup2 /sys/fs/cgroup
	group=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/yesterfs-test-$$
	mkdir "$group"
	chown -R 65534:65534 "$group" "$HOME" "$XDG_RUNTIME_DIR" source mnt
	chown 65534:65534 .
	sh -c 'echo $$ >"$0/cgroup.procs"; exec setpriv --reuid 65534 --regid 65534 --clear-groups timeout 900 /lib/systemd/systemd --user' "$group" >systemd.log 2>&1 &
	manager=$!
	trap 'kill $manager; wait; soon find "$group" -depth -type d -delete' EXIT
	soon user systemctl --user show-environment >/dev/null
`

func TestNightsUnderALiveSystemd(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "systemctl")
	newMountRig(t, harness.Tree{"a": "one"}).inNamespace(startUserSystemd + `
		drive="$PWD/my usb-drive"
		mkdir disk "$drive"
		mount -t tmpfs -o size=6M,uid=65534 tmpfs disk
		plug() { mount --bind disk "$drive"; }
		shows() { user yesterfs status | grep -q "$1"; }
		points() { test "$(user yesterfs points disk/home | wc -l)" = "$1"; }
		rests() { test "$(user systemctl --user list-units --state=activating,deactivating --no-legend '*-backup.service' | wc -l)" = 0; }
		outcomes() { test "$(echo $(cat "$HOME/outcomes"))" = "$1" && rests; }
		file=$XDG_CONFIG_HOME/yesterfs/home.toml
		timer() { user systemctl --user show -P "$1" "$timer"; }
		# night has the timer fire once. Its calendar is a moment, and a later one if that had passed too soon.
		night() {
			fired=$(timer LastTriggerUSecMonotonic)
			until
				user systemctl --user stop "$timer"
				printf '[Timer]\nOnCalendar=\nOnCalendar=%s\n' "$(date -d "${lead:=2} seconds" '+%F %T')" >"$units/$timer.d/night.conf"
				user systemctl --user daemon-reload
				user systemctl --user start "$timer"
				test "$(timer SubState)" = waiting || test "$(timer LastTriggerUSecMonotonic)" != "$fired"
			do lead=$((lead * 2)); done
		}

		plug
		user yesterfs setup source "$drive/home" mnt --retry-for 1s --schedule '2099-01-01' \
			--after 'echo $YESTERFS_OUTCOME >>outcomes' --on-failure 'echo "$YESTERFS_MESSAGE" >message'
		soon outcomes success
		soon user test -e mnt/latest/a
		units=$XDG_CONFIG_HOME/systemd/user
		timer=$(basename "$units"/*-backup.timer)
		mkdir "$units/$timer.d"

		: a good night, which follows an edit of the file
		echo two >source/b
		echo left out >source/c.tmp
		sed -i 's/^# exclude = /exclude = /' "$file"
		night
		soon outcomes "success success"
		user yesterfs restore home latest restored
		test "$(echo $(ls restored))" = "a b"

		: setup again leaves the mount alone
		server() { user systemctl --user show -P MainPID "${timer%backup.timer}mount.service"; }
		before=$(server)
		rm "$units/$timer.d/night.conf"
		user yesterfs setup --name home --retry-for 2s
		test "$(server)" = "$before"

		: the drive is unplugged, and the backup starts when it is back
		user yesterfs unmount mnt
		umount -l "$drive"
		night
		soon outcomes "success success failure"
		grep -q "plugged in" "$HOME/message"
		shows FAILED
		test ! -e "$drive/home"
		plug
		soon outcomes "success success failure success"
		points 3
		soon user test -e mnt/latest/b

		: a full disk fails the night, until a keep rule can make room
		for round in 1 2; do
			head -c 2200K /dev/urandom >source/large
			user yesterfs run
		done
		rm "$HOME/outcomes"
		head -c 2200K /dev/urandom >source/large
		night
		soon outcomes failure
		grep -q "is full" "$HOME/message"
		sed -i 's/^# keep-daily = .*/keep-last = 1/' "$file"
		night
		soon outcomes "failure success"
		points 1
		user yesterfs restore home latest restored large
		cmp source/large restored/large
		if shows FAILED; then exit 1; fi

		rm -r "$units/$timer.d"
		user yesterfs setup --name home --remove
		test -z "$(find "$XDG_CONFIG_HOME" -name 'yesterfs-*' -o -name '*.toml')"
		test -z "$(user systemctl --user list-units --all --no-legend 'yesterfs-*')"
		user yesterfs verify disk/home
	`)
}

func TestCrontabLinesUnderARealCron(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "crontab")
	r := newMountRig(t, harness.Tree{"a": "one"})
	r.Setenv("XDG_CONFIG_HOME", r.Path(awkwardName))
	r.inNamespace(`
		PATH=$PATH:/usr/sbin
		for folder in /run /var/spool/cron/crontabs /etc/cron.d; do mount -t tmpfs tmpfs $folder; done
		: >empty
		mount --bind empty /etc/crontab
		yesterfs setup source store mnt --schedule 02:30 --after 'echo $YESTERFS_OUTCOME >outcome' | grep '^[0-9]' >lines
		test "$(wc -l <lines)" = 2
		yesterfs backup source store
		echo two >source/a

		# cron gets the lines as they are, and each once more for its start, so that nobody waits for the night.
		{ echo "HOME=$HOME"; echo 'MAILTO=""'; cat lines; sed -E 's/^(\S+ ){5}/@reboot /' lines; } | crontab -
		timeout 900 cron -f >cron.log 2>&1 &
		trap "kill $!" EXIT
		soon holds "$HOME/outcome" success
		verified() { yesterfs status | grep -q 'found no damage'; }
		soon verified
		yesterfs restore store latest restored
		holds restored/a two
	`)
}

func TestSetupForTheSystem(t *testing.T) {
	t.Parallel()
	harness.RequireTool(t, "systemd-analyze")
	newMountRig(t, harness.Tree{"a": "one"}).inNamespace(`
		mkdir layers
		mount -t tmpfs tmpfs layers
		for folder in /etc /var/lib; do
			mkdir -p layers/upper$folder layers/work$folder
			mount -t overlay -o lowerdir=$folder,upperdir=layers/upper$folder,workdir=layers/work$folder overlay $folder
		done
		mkdir bin
		printf '#!/bin/sh\necho "$*" >>"%s/calls"\n' "$PWD" >bin/systemctl
		chmod +x bin/systemctl
		PATH=$PWD/bin:$PATH

		fails "sudo" as 65534 yesterfs setup source store mnt --system
		yesterfs setup source store mnt --system --name server --retry-for 1s
		test "$(stat -c %a /etc/yesterfs/server.toml)" = 600
		test ! -e "$XDG_CONFIG_HOME"
		grep -q '^enable yesterfs-store-' calls
		if grep -e --user calls; then exit 1; fi
		grep -q '^WantedBy=multi-user.target' /etc/systemd/system/yesterfs-store-*-mount.service
		if systemd-analyze verify --man=no /etc/systemd/system/yesterfs-store-* 2>&1 | grep yesterfs-; then exit 1; fi

		# The job's home need not be that of whoever asks for the status.
		night() { env -i HOME="$PWD/root" $(sed -n 's/^ExecStart=//p' /etc/systemd/system/yesterfs-store-*-backup.service); }
		night
		test "$(yesterfs points server | wc -l)" = 1
		mv store unplugged
		fails "no store" night
		fails FAILED yesterfs status

		yesterfs setup source store mnt --remove
		test -z "$(find layers/upper -type f -path '*yesterfs*')"
	`)
}
