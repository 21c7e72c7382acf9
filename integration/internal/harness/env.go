package harness

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// Nobody is the user and group that an Env runs as after AsOrdinaryUser.
const Nobody = 65534

// Env is one test's private world: a working folder, a home, and an environment
// that holds nothing of the real user's. Its time zone is UTC.
type Env struct {
	// Dir is the program's working folder. It starts empty.
	Dir string
	// Home is the program's $HOME, with the XDG folders in their usual places.
	Home string

	t    testing.TB
	root string
	vars []string
	user *syscall.Credential
}

// Result is what one run of the program gave.
type Result struct {
	Stdout, Stderr string
	// Code is the exit code, or 128 plus the signal that ended the program.
	Code int
}

// New returns an Env that is unmounted and removed when the test ends.
func New(t testing.TB) *Env {
	t.Helper()
	binary := Binary(t)
	root, err := publicTempDir()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		UnmountAll(t, root)
		removeAll(t, root)
	})
	e := &Env{Dir: filepath.Join(root, "work"), Home: filepath.Join(root, "home"), t: t, root: root}
	runtimeDir := filepath.Join(root, "run")
	if err := errors.Join(os.Mkdir(e.Dir, 0o755), os.Mkdir(e.Home, 0o755), os.Mkdir(runtimeDir, 0o700)); err != nil {
		t.Fatal(err)
	}
	e.vars = []string{
		"PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH"),
		"HOME=" + e.Home,
		"XDG_CACHE_HOME=" + filepath.Join(e.Home, ".cache"),
		"XDG_CONFIG_HOME=" + filepath.Join(e.Home, ".config"),
		"XDG_STATE_HOME=" + filepath.Join(e.Home, ".local", "state"),
		"XDG_RUNTIME_DIR=" + runtimeDir,
		"TZ=UTC",
		"LC_ALL=C",
		"GORACE=halt_on_error=1 atexit_sleep_ms=0",
	}
	return e
}

func removeAll(t testing.TB, root string) {
	if os.RemoveAll(root) == nil {
		return
	}
	// A test may leave folders that even their owner cannot empty.
	_ = exec.Command("chmod", "-R", "u+rwx", root).Run()
	if err := os.RemoveAll(root); err != nil {
		t.Error(err)
	}
}

// Path returns the absolute path of a name in the working folder.
func (e *Env) Path(names ...string) string { return filepath.Join(e.Dir, filepath.Join(names...)) }

// Setenv sets a variable for later runs.
func (e *Env) Setenv(name, value string) { e.vars = append(e.vars, name+"="+value) }

// Environ returns the environment of a run. Of two equal names the later counts.
func (e *Env) Environ() []string { return append([]string(nil), e.vars...) }

// AsOrdinaryUser makes later runs obey file permissions. Under root it gives
// every file so far to Nobody and runs as Nobody; it can be called again after
// more files are written.
func (e *Env) AsOrdinaryUser() {
	e.t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	e.user = &syscall.Credential{Uid: Nobody, Gid: Nobody}
	err := filepath.WalkDir(e.root, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, Nobody, Nobody))
	})
	if err != nil {
		e.t.Fatal(err)
	}
}

// Command prepares a run of the program.
func (e *Env) Command(args ...string) *exec.Cmd { return e.Tool(Binary(e.t), args...) }

// Tool prepares a run of any program in this Env. It has a session of its own,
// and so no terminal to prompt on.
func (e *Env) Tool(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = e.Dir, e.Environ()
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: e.user}
	return cmd
}

// Run runs the program to its end.
func (e *Env) Run(args ...string) Result {
	e.t.Helper()
	return e.RunCommand(e.Command(args...))
}

// RunCommand runs what Command or Tool prepared.
func (e *Env) RunCommand(cmd *exec.Cmd) Result {
	e.t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		e.t.Fatalf("%s: %v", cmd, err)
	}
	return Result{stdout.String(), stderr.String(), ExitCode(cmd.ProcessState)}
}

// MustRun runs the program, and stops the test unless it exits 0.
func (e *Env) MustRun(args ...string) Result {
	e.t.Helper()
	return e.Expect(0, args...)
}

// Expect runs the program, and stops the test unless it exits with code.
func (e *Env) Expect(code int, args ...string) Result {
	e.t.Helper()
	r := e.Run(args...)
	if r.Code != code {
		e.t.Fatalf("yesterfs %q: exit %d, want %d\n%s%s", args, r.Code, code, r.Stdout, r.Stderr)
	}
	return r
}

// Refuses is Expect for a failure whose message must hold each of the words.
func (e *Env) Refuses(code int, words []string, args ...string) {
	e.t.Helper()
	said := e.Expect(code, args...).Stderr
	for _, word := range words {
		if !strings.Contains(said, word) {
			e.t.Errorf("yesterfs %q does not say %q:\n%s", args, word, said)
		}
	}
}

// MustTool runs another program, which must be installed and succeed, and returns its output.
func (e *Env) MustTool(name string, args ...string) string {
	e.t.Helper()
	RequireTool(e.t, name)
	r := e.RunCommand(e.Tool(name, args...))
	if r.Code != 0 {
		e.t.Fatalf("%s %q: exit %d\n%s%s", name, args, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Must stops the test if there is an error.
func (e *Env) Must(errs ...error) {
	e.t.Helper()
	must(e.t, errors.Join(errs...))
}

// VerifyAtEnd has the program check a store when the test is over.
func (e *Env) VerifyAtEnd(store string, flags ...string) {
	e.t.Cleanup(func() {
		if !e.t.Failed() {
			e.MustRun(append([]string{"verify", store}, flags...)...)
		}
	})
}

// ExitCode returns a finished process's status as a shell would show it.
func ExitCode(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}
