package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// relayVariable names the folder of a relay's settings. With it set, the test binary
// is the relay: it stands between yesterfs and ssh, and counts, delays and cuts.
const relayVariable = "YESTERFS_TEST_RELAY"

func init() {
	if dir := os.Getenv(relayVariable); dir != "" {
		syscall.Exit(runRelay(dir))
	}
}

type relaySettings struct {
	RoundTrip time.Duration
	// After this many bytes towards the centre the link ends, or goes silent.
	CutAfter, SilentAfter int64
}

func runRelay(dir string) int {
	var settings relaySettings
	text, _ := os.ReadFile(filepath.Join(dir, "settings"))
	_ = json.Unmarshal(text, &settings) // none is a plain link
	if _, err := os.Stat(filepath.Join(dir, "down")); err == nil {
		fmt.Fprintln(os.Stderr, "the network is down")
		return 255
	}
	ssh := exec.Command("ssh", append([]string{"-F", filepath.Join(dir, "ssh_config")}, os.Args[1:]...)...)
	ssh.Stderr = os.Stderr
	toCentre, _ := ssh.StdinPipe()
	fromCentre, _ := ssh.StdoutPipe()
	if err := ssh.Start(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 255
	}
	_ = os.WriteFile(filepath.Join(dir, "ssh.pid"), []byte(strconv.Itoa(ssh.Process.Pid)), 0o644)
	var up, down atomic.Int64
	silent := func() bool { return settings.SilentAfter > 0 && up.Load() > settings.SilentAfter }
	// A client that has finished kills the relay if ssh is slow to end, so the counts cannot wait for that.
	record := sync.OnceFunc(func() {
		if counts, err := os.OpenFile(filepath.Join(dir, "counts"), os.O_APPEND|os.O_WRONLY, 0); err == nil {
			fmt.Fprintln(counts, up.Load(), down.Load())
		}
	})
	go func() {
		carry(toCentre, os.Stdin, settings.RoundTrip/2, func(n int64) bool {
			sent := up.Add(n)
			return settings.CutAfter > 0 && sent > settings.CutAfter || silent()
		})
		record()
		if silent() { // not even the end of the link gets through
			return
		}
		toCentre.Close()
	}()
	carry(os.Stdout, fromCentre, settings.RoundTrip/2, func(n int64) bool { down.Add(n); return silent() })
	_, _ = io.Copy(io.Discard, fromCentre)
	_ = ssh.Wait()
	record()
	for silent() { // until yesterfs gives up on it
		time.Sleep(time.Second)
	}
	return harness.ExitCode(ssh.ProcessState)
}

// carry copies with a delay, until from ends or stop says so.
func carry(to io.Writer, from io.Reader, delay time.Duration, stop func(n int64) bool) {
	type packet struct {
		data []byte
		due  time.Time
	}
	// It holds about what ssh's window lets be under way.
	packets := make(chan packet, 64)
	go func() {
		defer close(packets)
		buffer := make([]byte, 32<<10)
		for {
			n, err := from.Read(buffer)
			packets <- packet{bytes.Clone(buffer[:n]), time.Now().Add(delay)}
			if err != nil {
				return
			}
		}
	}()
	for p := range packets {
		time.Sleep(time.Until(p.due))
		if stop(int64(len(p.data))) {
			return
		}
		if _, err := to.Write(p.data); err != nil {
			return
		}
	}
}

// centre is an OpenSSH server on loopback, and a client's Env that reaches it as the host "centre".
type centre struct {
	*harness.Env
	t   testing.TB
	dir string // of the keys and settings
	// Stores is the centre's home, where relative paths start.
	Stores string
	port   int
}

func newCentre(t testing.TB) *centre {
	t.Helper()
	return centreFor(t, harness.New(t))
}

func centreFor(t testing.TB, env *harness.Env) *centre {
	t.Helper()
	const sshd = "/usr/sbin/sshd"
	for _, tool := range []string{sshd, "ssh", "ssh-keygen"} {
		harness.RequireTool(t, tool)
	}
	c := &centre{Env: env, t: t, dir: env.Path("..", "ssh"), Stores: env.Path("..", "centre")}
	self, err := os.Executable()
	c.Must(err)
	me, err := user.Current()
	c.Must(err)
	c.Must(os.Mkdir(c.dir, 0o700))
	c.Must(os.Mkdir(c.Stores, 0o700))
	for _, key := range []string{"host", "client"} {
		c.Must(exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(c.dir, key)).Run())
	}
	if os.Geteuid() == 0 {
		c.Must(os.MkdirAll("/run/sshd", 0o755)) // sshd insists on it
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	c.Must(err)
	c.port = listener.Addr().(*net.TCPAddr).Port
	c.write("sshd_config", fmt.Sprintf(`HostKey %[1]s/host
AuthorizedKeysFile %[1]s/authorized_keys
StrictModes no
UsePAM no
PasswordAuthentication no
PermitUserRC no
SetEnv PATH=%[2]s:/usr/bin:/bin HOME=%[3]s GORACE=atexit_sleep_ms=0
`, c.dir, filepath.Dir(harness.Binary(t)), c.Stores))
	c.write("known_hosts", "centre "+harness.ReadFile(t, filepath.Join(c.dir, "host.pub")))
	c.write("ssh_config", fmt.Sprintf(`HostName 127.0.0.1
Port %[2]d
User %[3]s
HostKeyAlias centre
IdentityFile %[1]s/client
IdentitiesOnly yes
UserKnownHostsFile %[1]s/known_hosts
GlobalKnownHostsFile /dev/null
BatchMode yes
KexAlgorithms curve25519-sha256
`, c.dir, c.port, me.Username))
	c.write("counts", "")
	c.authorize("")
	// sshd is started for each connection, as inetd would, so that no port is ever fought over.
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			socket, _ := conn.(*net.TCPConn).File()
			server := exec.Command(sshd, "-i", "-E", filepath.Join(c.dir, "log"), "-f", filepath.Join(c.dir, "sshd_config"))
			server.Stdin, server.Stdout = socket, socket
			if server.Start() == nil {
				go func() { _ = server.Wait() }()
			}
			socket.Close()
			conn.Close()
		}
	}()
	t.Cleanup(func() { listener.Close() })
	env.Setenv("YESTERFS_SSH", self)
	env.Setenv(relayVariable, c.dir)
	return c
}

func (c *centre) write(name, text string) {
	c.t.Helper()
	c.Must(os.WriteFile(filepath.Join(c.dir, name), []byte(text), 0o600))
}

// authorize lets the client's key in, and forces a command on it if one is given.
func (c *centre) authorize(command string) {
	line := harness.ReadFile(c.t, filepath.Join(c.dir, "client.pub"))
	if command != "" {
		line = `restrict,command="` + command + `" ` + line
	}
	c.write("authorized_keys", line)
}

// link sets what later connections are like.
func (c *centre) link(settings relaySettings) {
	text, err := json.Marshal(settings)
	c.Must(err)
	c.write("settings", string(text))
}

// process returns the one whose number the relay or a forced command has written down, or nil.
func (c *centre) process(pidFile string) *os.Process {
	text, _ := os.ReadFile(filepath.Join(c.dir, pidFile))
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return nil
	}
	p, _ := os.FindProcess(pid) // never fails on Linux
	return p
}

// traffic returns the bytes on the pipe since it was last called: in both directions, and towards the centre.
func (c *centre) traffic() (total, up int64) {
	c.t.Helper()
	for line := range strings.Lines(harness.ReadFile(c.t, filepath.Join(c.dir, "counts"))) {
		var sent, received int64
		_, err := fmt.Sscan(line, &sent, &received)
		c.Must(err)
		total, up = total+sent+received, up+sent
	}
	c.write("counts", "")
	return total, up
}

// cost runs a command, which must succeed, and returns its traffic.
func (c *centre) cost(args ...string) int64 {
	c.t.Helper()
	c.write("counts", "")
	c.MustRun(args...)
	total, _ := c.traffic()
	return total
}

func (c *centre) emptyCache() { c.Must(os.RemoveAll(filepath.Join(c.Home, ".cache"))) }

func (c *centre) store(names ...string) string {
	return filepath.Join(c.Stores, filepath.Join(names...))
}
