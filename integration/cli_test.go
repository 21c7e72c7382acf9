package integration

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// TestScripts runs testdata/script. Beside testscript's own commands a script has:
//
//	yesterfs ARG...          run the program, which must exit 0
//	exit N yesterfs ARG...   run the program, which must exit N
//	write FILE TEXT          write TEXT, with Go's escapes, and make FILE's folder
//	noise FILE SIZE          write bytes that do not compress
//	remember DIR             note everything under DIR
//	unchanged DIR            DIR must be as it was noted
//	same DIR DIR             the two must be equal, metadata included
//	json FILE                the last output must be JSON with at least FILE's fields
func TestScripts(t *testing.T) { testscript.Run(t, scriptParams("script")) }

// scriptParams is for the scripts in one folder of testdata.
func scriptParams(dir string) testscript.Params {
	return testscript.Params{
		Dir: filepath.Join("testdata", dir),
		Setup: func(e *testscript.Env) error {
			t := e.T().(testing.TB)
			e.Vars = append(e.Vars, harness.New(t).Environ()...)
			e.Values[scriptStateKey{}] = &scriptState{t: t, remembered: map[string]harness.Snapshot{}}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"yesterfs":  scriptCommand(0, func(s *scriptState, args []string) { s.run(0, args) }),
			"exit":      scriptCommand(2, (*scriptState).exit),
			"write":     scriptCommand(2, (*scriptState).write),
			"noise":     scriptCommand(2, (*scriptState).noise),
			"remember":  scriptCommand(1, func(s *scriptState, args []string) { s.remembered[args[0]] = s.snap(args[0]) }),
			"unchanged": scriptCommand(1, func(s *scriptState, args []string) { s.compare(s.remembered[args[0]], args[0]) }),
			"same":      scriptCommand(2, func(s *scriptState, args []string) { s.compare(s.snap(args[0]), args[1]) }),
			"json":      scriptCommand(1, (*scriptState).json),
		},
	}
}

type scriptStateKey struct{}

type scriptState struct {
	*testscript.TestScript
	t          testing.TB
	remembered map[string]harness.Snapshot
	seed       uint64
}

func scriptCommand(minArgs int, run func(*scriptState, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated || len(args) < minArgs {
			ts.Fatalf("this command takes no ! and at least %d arguments", minArgs)
		}
		s := ts.Value(scriptStateKey{}).(*scriptState)
		s.TestScript = ts
		run(s, args)
	}
}

func (s *scriptState) run(want int, args []string) {
	code, err := 0, s.Exec(harness.Binary(s.t), args...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = harness.ExitCode(exit.ProcessState), nil
	}
	s.Check(err)
	if code != want {
		s.Fatalf("exit %d, want %d", code, want)
	}
}

func (s *scriptState) exit(args []string) {
	code, err := strconv.Atoi(args[0])
	if err != nil || args[1] != "yesterfs" {
		s.Fatalf("usage: exit N yesterfs ARG...")
	}
	s.run(code, args[2:])
}

func (s *scriptState) write(args []string) {
	text, err := strconv.Unquote(`"` + args[1] + `"`)
	s.Check(err)
	s.writeFile(args[0], text)
}

func (s *scriptState) noise(args []string) {
	size, err := strconv.Atoi(args[1])
	s.Check(err)
	s.seed++
	s.writeFile(args[0], harness.Random(s.seed, size))
}

func (s *scriptState) writeFile(name, content string) {
	path := s.MkAbs(name)
	s.Check(os.MkdirAll(filepath.Dir(path), 0o755))
	s.Check(os.WriteFile(path, []byte(content), 0o644))
}

// snap leaves out a store's lock, which even a refused writer touches.
func (s *scriptState) snap(dir string) harness.Snapshot {
	snapshot := harness.Snap(s.t, s.MkAbs(dir))
	maps.DeleteFunc(snapshot, func(name, _ string) bool { return filepath.Base(name) == "lock" })
	return snapshot
}

func (s *scriptState) compare(want harness.Snapshot, dir string) {
	if diff := cmp.Diff(want, s.snap(dir)); diff != "" {
		s.Fatalf("%s differs (-want +got):\n%s", dir, diff)
	}
}

func (s *scriptState) json(args []string) {
	var want, got any
	s.Check(json.Unmarshal([]byte(strings.ReplaceAll(s.ReadFile(args[0]), "$WORK", s.Getenv("WORK"))), &want))
	s.Check(json.Unmarshal([]byte(s.ReadFile("stdout")), &got))
	unlisted := cmp.FilterPath(func(path cmp.Path) bool {
		field, ok := path.Last().(cmp.MapIndex)
		if !ok {
			return false
		}
		wanted, _ := field.Values()
		return !wanted.IsValid()
	}, cmp.Ignore())
	if diff := cmp.Diff(want, got, unlisted); diff != "" {
		s.Fatalf("the JSON differs (-want +got):\n%s", diff)
	}
}
