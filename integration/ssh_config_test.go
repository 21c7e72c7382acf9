package integration

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// useSSHConfig has yesterfs run plain ssh, with more settings in the user's config.
// It returns the program that is found as ssh.
func (c *centre) useSSHConfig(settings string) string {
	ssh, err := exec.LookPath("ssh")
	c.Must(err)
	c.write("ssh_config", harness.ReadFile(c.t, filepath.Join(c.dir, "ssh_config"))+settings)
	// ssh takes the config's place from the password file, and not from $HOME.
	c.write("ssh", fmt.Sprintf("#!/bin/sh\nexec %s -F %s/ssh_config \"$@\"\n", ssh, c.dir))
	c.Must(os.Chmod(filepath.Join(c.dir, "ssh"), 0o700))
	c.Setenv("PATH", c.dir+":"+os.Getenv("PATH"))
	c.Setenv("YESTERFS_SSH", "")
	harness.WriteTree(c.t, c.Path("source"), harness.Tree{"file": harness.Random(1, 100*kb)})
	return filepath.Join(c.dir, "ssh")
}

// login opens a session of the user's own, and returns a check that it still answers.
func (c *centre) login(ssh string) (process *os.Process, answers func() bool) {
	cmd := c.Tool(ssh, "centre", "cat")
	in, err := cmd.StdinPipe()
	c.Must(err)
	out, err := cmd.StdoutPipe()
	c.Must(err, cmd.Start())
	c.t.Cleanup(func() {
		in.Close()
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	answers = func() bool {
		fmt.Fprintln(in, "hello")
		line, _ := bufio.NewReader(out).ReadString('\n')
		return line == "hello\n"
	}
	if !answers() {
		c.t.Fatal("the login has failed")
	}
	return cmd.Process, answers
}

func TestSSHSettingsForALoginDoNotApply(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	ssh := c.useSSHConfig("RemoteCommand tmux attach\nRequestTTY force\nPermitLocalCommand yes\nLocalCommand echo Connected\n")
	c.MustRun("backup", "source", "centre:store")
	c.write("ssh_config", strings.NewReplacer("RemoteCommand", "#", "LocalCommand echo", "LocalCommand :").
		Replace(harness.ReadFile(t, filepath.Join(c.dir, "ssh_config"))))
	c.Setenv("YESTERFS_SSH", ssh) // which is given no options
	c.Refuses(1, []string{"RequestTTY"}, "points", "centre:store")
	c.Setenv("YESTERFS_SSH", "")
	c.MustRun("backup", "source", c.offerOnlySFTP(c.store("store")))
}

func TestSSHIsGivenAUserWithADomain(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	c.useSSHConfig("")
	c.Refuses(1, []string{`DOMAIN\`, "Permission denied"}, "points", `DOMAIN\nobody@centre:store`)
}

func TestSSHLeavesTheUsersOtherSessionsAlone(t *testing.T) {
	t.Parallel()
	for _, named := range []bool{false, true} {
		t.Run(fmt.Sprint("YESTERFS_SSH ", named), func(t *testing.T) {
			t.Parallel()
			c := newCentre(t)
			ssh := c.useSSHConfig("ControlMaster auto\nControlPath " + c.dir + "/master\n")
			if named { // then ours does become the master
				c.Setenv("YESTERFS_SSH", ssh)
			}
			c.MustRun("backup", "source", "centre:store")
			mount := c.Mount("centre:store")
			_, answers := c.login(ssh)
			if mount.Unmount(); !answers() {
				t.Error("the user's login has ended with the mount")
			}
		})
	}
}

// It waits out the silence, so it sleeps for most of its time.
func TestSSHMountRecoversFromADeadSharedConnection(t *testing.T) {
	t.Parallel()
	c := newCentre(t)
	ssh := c.useSSHConfig("ControlMaster auto\nControlPath " + c.dir + "/master\n")
	master, _ := c.login(ssh)
	c.MustRun("backup", "source", "centre:store")
	mount := c.Mount("centre:store")
	c.Must(master.Signal(syscall.SIGSTOP))
	_, _ = os.ReadFile(mount.Path("latest", "file")) // This one may fail.
	harness.Eventually(t, "a new connection", func() bool { _, err := os.ReadFile(mount.Path("latest", "file")); return err == nil })
	harness.CompareTrees(t, c.Path("source"), mount.Path("latest"))
}
