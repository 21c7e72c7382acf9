package integration

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestRemoteKillOfEitherEndLosesNothing(t *testing.T) {
	t.Parallel()
	for i, victim := range []string{"client", "centre"} {
		t.Run(victim, func(t *testing.T) {
			t.Parallel()
			l := newLedger(t, uint64(2*soakSize(t, "YESTERFS_SEED", 1)+i), 500<<10, 90<<10, 5000, 300)
			k := &remoteKiller{ledger: l, centre: centreFor(t, l.Env), victim: victim, took: map[string]time.Duration{}}
			k.centre.authorize("echo $$ >" + k.centre.dir + "/serve.pid; exec yesterfs serve")
			location := "centre:" + l.Path(l.store)
			l.MustRun("init", location)
			for k.kills < soakSize(t, "YESTERFS_REMOTE_KILLS", 10) {
				after := maps.Clone(l.points)
				args := []string{"prune", location, "--point"}
				if len(after) > 2 && l.rng.IntN(3) == 0 {
					args = append(args, l.names()[l.rng.IntN(len(after))])
					delete(after, args[3])
				} else {
					var point string
					l.edit()
					point, args = l.nextBackup()
					args[2], after[point] = location, maps.Clone(l.live)
				}
				if k.runAndKill(args) {
					l.points = after
				}
				l.check(after)
			}
			l.MustRun("backup", "source", location)
			l.MustRun("verify", location)
		})
	}
}

type remoteKiller struct {
	*ledger
	centre *centre
	victim string
	took   map[string]time.Duration // by command, from the centre's start, when it was last left to finish
	kills  int
}

// runAndKill reports whether the command succeeded all the same.
func (k *remoteKiller) runAndKill(args []string) (succeeded bool) {
	var output strings.Builder
	cmd := k.Command(args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	k.centre.write("serve.pid", "")
	k.centre.Must(cmd.Start())
	var victim *os.Process
	harness.Eventually(k.t, "the centre to start", func() bool { victim = k.centre.process("serve.pid"); return victim != nil })
	if k.victim == "client" {
		victim = cmd.Process
	}
	began := time.Now()
	if took := k.took[args[0]]; took > 0 {
		defer time.AfterFunc(time.Duration(float64(took)*1.1*k.rng.Float64()), func() { _ = victim.Kill() }).Stop()
	}
	_ = cmd.Wait() // The exit code tells.
	switch code := harness.ExitCode(cmd.ProcessState); {
	case code == 0:
		k.took[args[0]] = time.Since(began)
	case k.victim == "client" && code > 128, k.victim == "centre" && code == 1 && strings.Contains(output.String(), "connect"):
		k.took[args[0]] += k.took[args[0]] / 16 // lest one quick run keep the kills early
		k.kills++
	default:
		k.t.Fatalf("yesterfs %q: exit %d\n%s", args, code, &output)
	}
	// A centre that has lost its client first stores what has arrived.
	harness.Eventually(k.t, "the centre to end", func() bool {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", k.centre.process("serve.pid").Pid))
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
	return cmd.ProcessState.Success()
}
