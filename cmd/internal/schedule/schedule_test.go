package schedule

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestFailureIsFoundByAnySpellingOfAnAbsentStore(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("XDG_STATE_HOME", dir)
	if os.Symlink("drive", "link") != nil || os.Symlink("loop/loop", "loop") != nil {
		t.Fatal("cannot make symlinks")
	}
	night := time.Date(2009, 7, 21, 0, 0, 0, 0, time.UTC)
	for _, failure := range []Failure{{Backup, night.Add(time.Hour), "later"}, {Verify, night, "earlier"}} {
		if err := RecordsOf(filepath.Join(dir, "drive/store"), false).Failure(failure.Job).Write(failure); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(store, want string) {
		t.Helper()
		got, err := RecordsOf(store, false).LastFailure()
		if err != nil || (got == nil) != (want == "") || got != nil && got.Message != want {
			t.Errorf("LastFailure(%q) = %v, %v; want %q", store, got, err, want)
		}
	}
	expect("drive/store/", "later")
	expect("./link/store", "later")
	expect("drive/other", "")
	expect("loop/store", "")
	if err := RecordsOf("link/store", false).Failure(Backup).Clear(); err != nil {
		t.Fatal(err)
	}
	expect("drive/store", "earlier")
}

func TestEnvironmentHoldsSettingsAndNoSecrets(t *testing.T) {
	t.Chdir("/")
	for _, variable := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "YESTERFS_PASSWORD", "SSH_AUTH_SOCK"} {
		t.Setenv(variable, "hidden")
	}
	t.Setenv("HTTPS_PROXY", "http://user:hidden@localhost")
	t.Setenv("AWS_PROFILE", "backups")
	t.Setenv("AWS_CONFIG_FILE", "aws.ini")
	t.Setenv("YESTERFS_SSH", "ssh -i key")
	DropSecrets()
	for store, want := range map[string][]string{
		"s3://bucket/x": {"AWS_PROFILE=backups", "AWS_CONFIG_FILE=/aws.ini"},
		"host:x":        {"YESTERFS_SSH=ssh -i key", "PATH=" + os.Getenv("PATH")},
		"/x":            nil,
	} {
		got := Environment(store, false)
		if strings.Contains(strings.Join(got, " "), "hidden") || slices.ContainsFunc(want, func(s string) bool { return !slices.Contains(got, s) }) {
			t.Errorf("%s gets %q, want %q among them and no secret", store, got, want)
		}
	}
}

func TestCheckpointNames(t *testing.T) {
	newYear := time.Date(2010, 1, 1, 0, 0, 12, 0, time.FixedZone("", 2*3600))
	for period, want := range map[Period]string{
		"daily": "daily-2010-01-01", "weekly": "weekly-2009-W53", "monthly": "monthly-2010-01", "yearly": "yearly-2010",
	} {
		if got := period.Checkpoint(newYear); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestDesktopCommand(t *testing.T) {
	got := desktopCommand([]string{"env", "a b", "100%", `$x"\`})
	if want := `env "a b" "100%%" "\\$x\\"\\\\"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAutostartRunsAProgramWithAnEqualsSignInItsPath(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	plan := Plan{Store: "/store", When: monthly, Mount: []string{"/opt/v=1/yesterfs", "mount"}}
	f, err := plan.Fallback()
	if want := `Exec=env /bin/sh -c "exec \\"\\$0\\" \\"\\$@\\"" /opt/v=1/yesterfs mount`; err != nil || !strings.HasSuffix(f.Autostart, want) {
		t.Errorf("got %s, %v; want %s", f.Autostart, err, want)
	}
}
