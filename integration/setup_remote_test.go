package integration

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// expectUnitsWork runs all three services, which get no setting but through their units.
func (d *desk) expectUnitsWork() {
	d.t.Helper()
	d.analyzeUnits()
	mustSay(d.t, d.runUnit(0, "backup.service").Stdout, "The checkpoint monthly-", "kept 1")
	d.runUnit(0, "verify.service")
	await, stop := d.startMountUnit("mount.service")
	defer stop()
	await("READY=1")
	harness.CompareTrees(d.t, d.Path("source"), d.Path("mnt", "latest"))
}

func TestSetupOverSSH(t *testing.T) {
	d := newSetupDesk(t)
	settings := filepath.Join(centreFor(t, d.Env).dir, "ssh_config")
	// The network is down while a file says so.
	d.stub("link", fmt.Sprintf("[ ! -e %q ] || { echo 'Network is unreachable' >&2; exit 255; }\nexec ssh -F %q \"$@\"", d.Path("down"), settings))
	d.Setenv("YESTERFS_SSH", filepath.Join(d.bin, "link"))
	d.MustRun("setup", "source", "centre:store", "mnt", "--keep-last", "1", "--checkpoint", "monthly", "--retry-for", "20s")
	d.expectUnitsWork()

	harness.WriteTree(t, d.Dir, harness.Tree{"down": "yes"})
	_, wait := d.startUntilRetry("backup.service")
	d.move("down", "up")
	if code := wait(); code != 0 {
		t.Errorf("exit %d after the network came up", code)
	}
}

func TestSetupOnS3(t *testing.T) {
	bucket := os.Getenv("YESTERFS_TEST_S3")
	if bucket == "" {
		t.Skip("it needs the server of `make test-s3`")
	}
	d := newSetupDesk(t)
	for _, name := range []string{"AWS_ENDPOINT_URL", "AWS_REGION", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"} {
		d.Setenv(name, os.Getenv(name))
	}
	args := []string{"setup", "source", bucket + "/" + rand.Text(), "mnt", "--keep-last", "1", "--checkpoint", "monthly", "--retry-for", "20s"}
	mustSay(t, d.Expect(1, args...).Stderr, "did not use AWS_ACCESS_KEY_ID", "~/.aws/credentials")

	secret := os.Getenv("AWS_SECRET_ACCESS_KEY")
	harness.WriteTree(t, d.Home, harness.Tree{
		".aws/credentials": fmt.Sprintf("[night]\naws_access_key_id = %s\naws_secret_access_key = %s\n", os.Getenv("AWS_ACCESS_KEY_ID"), secret),
	})
	d.Setenv("AWS_PROFILE", "night")
	d.MustRun(args...)
	for _, path := range d.unitFiles("") {
		mustNotSay(t, harness.ReadFile(t, path), secret)
	}
	// Without this setting the services would turn to Amazon.
	for _, path := range d.unitFiles(".service") {
		if !strings.Contains(harness.ReadFile(t, path), "AWS_ENDPOINT_URL="+os.Getenv("AWS_ENDPOINT_URL")) {
			t.Fatalf("%s lacks the endpoint", path)
		}
	}
	d.expectUnitsWork()
}
