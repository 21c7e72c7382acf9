package integration

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// desk is an Env whose systemctl and notify-send only write down how they are called.
type desk struct {
	*harness.Env
	t   *testing.T
	bin string
}

func newDesk(t *testing.T) *desk {
	env := harness.New(t)
	d := &desk{env, t, filepath.Join(filepath.Dir(env.Home), "bin")}
	d.Setenv("PATH", strings.Join([]string{d.bin, filepath.Dir(harness.Binary(t)), os.Getenv("PATH")}, ":"))
	d.stub("systemctl", "")
	d.stub("notify-send", "")
	return d
}

// stub puts a program on the PATH that notes its arguments and then runs a script.
func (d *desk) stub(name, script string) {
	d.t.Helper()
	harness.WriteProgram(d.t, filepath.Join(d.bin, name), "#!/bin/sh\nprintf '%s\\n' \"$*\" >>\"$0.calls\"\n"+script+"\n")
}

// calls returns the calls of a stub since it was last asked.
func (d *desk) calls(name string) string {
	path := filepath.Join(d.bin, name+".calls")
	content, _ := os.ReadFile(path) // No file, no calls.
	_ = os.Remove(path)
	return string(content)
}

// unitFiles returns the paths of the units whose names end so.
func (d *desk) unitFiles(end string) []string {
	paths, _ := filepath.Glob(filepath.Join(d.Home, ".config/systemd/user/yesterfs-*"+end))
	return paths
}

func (d *desk) unit(end string) string {
	d.t.Helper()
	paths := d.unitFiles(end)
	if len(paths) != 1 {
		d.t.Fatalf("the units *%s are %q, want one", end, paths)
	}
	return harness.ReadFile(d.t, paths[0])
}

var unitWordPattern = regexp.MustCompile(`"(\\.|[^"\\])*"|\S+`)

// unitWords reads a setting by the rules of systemd.syntax(7) and systemd.service(5).
func unitWords(t *testing.T, value string, isCommand bool) (words []string) {
	t.Helper()
	halve := func(word, sign string) string {
		if strings.Contains(strings.ReplaceAll(word, sign+sign, ""), sign) {
			t.Fatalf("systemd would expand the %s in %s", sign, value)
		}
		return strings.ReplaceAll(word, sign+sign, sign)
	}
	for _, word := range unitWordPattern.FindAllString(value, -1) {
		if word[0] == '"' {
			var err error
			if word, err = strconv.Unquote(word); err != nil {
				t.Fatalf("%v in %s", err, value)
			}
		} else if strings.ContainsAny(word, `"'\;`) {
			t.Fatalf("systemd would not take %s as it stands", word)
		}
		if word = halve(word, "%"); isCommand {
			word = halve(word, "$")
		}
		words = append(words, word)
	}
	return words
}

// unitCommand prepares a service's exact command line, with only what systemd gives it
// on a machine whose zone is UTC.
func (d *desk) unitCommand(end string) *exec.Cmd {
	d.t.Helper()
	return d.unitSetting(end, "ExecStart")
}

func (d *desk) unitSetting(end, setting string) *exec.Cmd {
	d.t.Helper()
	var words []string
	environment := []string{"HOME=" + d.Home, "PATH=" + d.bin + ":/usr/bin:/bin", "INVOCATION_ID=1", "TZ=UTC"}
	for line := range strings.SplitSeq(d.unit(end), "\n") {
		switch key, value, _ := strings.Cut(line, "="); key {
		case setting:
			words = unitWords(d.t, strings.TrimPrefix(value, "-"), true)
		case "Environment":
			environment = append(environment, unitWords(d.t, value, false)...)
		}
	}
	cmd := d.Tool(words[0], words[1:]...)
	cmd.Dir, cmd.Env = d.Home, environment
	return cmd
}

func (d *desk) runUnit(code int, end string) harness.Result {
	d.t.Helper()
	r := d.RunCommand(d.unitCommand(end))
	if r.Code != code {
		d.t.Fatalf("the unit *%s: exit %d, want %d\n%s%s", end, r.Code, code, r.Stdout, r.Stderr)
	}
	return r
}

// startMountUnit runs the mount's service. await returns once it has told systemd
// something, and stop expects it to end well.
func (d *desk) startMountUnit(end string) (await func(state string), stop func()) {
	d.t.Helper()
	harness.RequireFUSE(d.t)
	address := filepath.Join(d.bin, "notify.socket")
	_ = os.Remove(address)
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: address})
	if err != nil {
		d.t.Fatal(err)
	}
	cmd := d.unitCommand(end)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+address)
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		d.t.Fatal(err)
	}
	stop = func() {
		if cmd.ProcessState == nil {
			_ = cmd.Process.Signal(syscall.SIGTERM)
			if err := cmd.Wait(); err != nil {
				d.t.Errorf("the mount's unit: %v\n%s", err, &output)
			}
			socket.Close()
		}
	}
	d.t.Cleanup(stop)
	return func(state string) {
		d.t.Helper()
		_ = socket.SetReadDeadline(time.Now().Add(time.Minute))
		for message := make([]byte, 4096); !bytes.Contains(message, []byte(state)); {
			if _, err := socket.Read(message); err != nil {
				d.t.Fatalf("the mount did not send %s: %v", state, err)
			}
		}
	}, stop
}

// analyzeUnits has systemd itself read the units, and accepts no remark about them.
func (d *desk) analyzeUnits() {
	d.t.Helper()
	harness.RequireTool(d.t, "systemd-analyze")
	r := d.RunCommand(d.Tool("systemd-analyze", append([]string{"--user", "--man=no", "verify"}, d.unitFiles("")...)...))
	if r.Code != 0 || strings.Contains(r.Stdout+r.Stderr, "yesterfs-") {
		d.t.Errorf("systemd-analyze verify: exit %d\n%s%s", r.Code, r.Stdout, r.Stderr)
	}
}

func mustSay(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func mustNotSay(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}
