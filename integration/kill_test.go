package integration

import (
	"maps"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

const killsPerStore = 25

func TestKillAtRandomMomentsLosesNothing(t *testing.T) {
	t.Parallel()
	first := soakSize(t, "YESTERFS_SEED", 1)
	for seed := range (soakSize(t, "YESTERFS_KILLS", killsPerStore) + killsPerStore - 1) / killsPerStore {
		t.Run(strconv.Itoa(first+seed), func(t *testing.T) {
			t.Parallel()
			l := newLedger(t, uint64(first+seed), 500<<10, 90<<10, 5000, 300)
			k := &killer{ledger: l, took: map[string]time.Duration{}}
			l.MustRun("init", l.store)
			for k.kills < killsPerStore {
				k.step()
			}
			t.Log(k.kills, "kills")
			l.backup()
			l.MustRun("prune", l.store, "--keep-last", "2")
			for _, name := range l.names()[:max(0, len(l.points)-2)] {
				delete(l.points, name)
			}
			l.check(nil)
			l.MustRun("verify", l.store)
		})
	}
}

type killer struct {
	*ledger
	took  map[string]time.Duration // by command, when it was last left to finish
	kills int
}

// step starts a command that writes, and kills it at some time in its run.
func (k *killer) step() {
	after := maps.Clone(k.points)
	var args []string
	switch n := k.rng.IntN(10); {
	case len(after) > 5 || len(after) > 2 && n < 3:
		args = []string{"prune", k.store}
		for _, i := range k.rng.Perm(len(after))[:2] {
			args = append(args, "--point", k.names()[i])
			delete(after, k.names()[i])
		}
	case n == 3:
		args = []string{"repair", k.store, "--source", "source"}
	default:
		var point string
		k.edit()
		point, args = k.nextBackup()
		after[point] = maps.Clone(k.live)
	}
	if !k.runAndKill(args) {
		k.points = after
	}
	k.check(after)
	// Verify writes, which tidies up; so half the time the next command comes first.
	if k.rng.IntN(2) == 0 {
		k.MustRun("verify", k.store)
	}
}

func (k *killer) runAndKill(args []string) (killed bool) {
	var output strings.Builder
	cmd := k.Command(args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	if err := cmd.Start(); err != nil {
		k.t.Fatal(err)
	}
	began, moment := time.Now(), k.rng.Float64()
	if took := k.took[args[0]]; took > 0 {
		// The first part of a run is the program starting.
		defer time.AfterFunc(time.Duration(float64(took)*(0.15+moment)), func() { _ = cmd.Process.Kill() }).Stop()
	}
	_ = cmd.Wait() // The exit code tells.
	switch code := harness.ExitCode(cmd.ProcessState); code {
	case 0:
		k.took[args[0]] = time.Since(began)
	case 128 + int(syscall.SIGKILL):
		k.took[args[0]] += k.took[args[0]] / 16 // lest one quick run keep the kills early
		k.kills++
		return true
	default:
		k.t.Fatalf("yesterfs %q: exit %d\n%s", args, code, &output)
	}
	return false
}
