package schedule

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

// Job is a kind of scheduled run.
type Job string

// The jobs that run on a timer.
const (
	Backup Job = "backup" // with its checkpoint and prune
	Verify Job = "verify"
)

// Failure is a scheduled run that failed, and has not gone well since.
type Failure struct {
	Job     Job       `json:"job"`
	Time    time.Time `json:"time"`
	Message string    `json:"message"`
}

// LastFailure returns the latest failure of a scheduled run on a store, or nil if
// there is none. It is kept in the user's state folder, and so is known even while
// the store cannot be reached.
func LastFailure(store string) (*Failure, error) {
	var last *Failure
	for _, job := range []Job{Backup, Verify} {
		path, err := failurePath(store, job)
		if err != nil {
			return nil, nil // A user without a home has no schedule.
		}
		content, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		failure := new(Failure)
		if json.Unmarshal(content, failure) != nil {
			return nil, fmt.Errorf("a scheduled %s failed, but its record %s cannot be read; the next good run removes it", job, path)
		}
		if last == nil || failure.Time.After(last.Time) {
			last = failure
		}
	}
	return last, nil
}

// RecordFailure keeps a failure for LastFailure.
func RecordFailure(store string, failure Failure) error {
	path, err := failurePath(store, failure.Job)
	if err != nil {
		return err
	}
	content, err := json.Marshal(failure)
	if err != nil {
		return err
	}
	return paths.WriteFile(path, content)
}

// ClearFailure forgets a job's failure, if it has one.
func ClearFailure(store string, job Job) error {
	path, err := failurePath(store, job)
	if err != nil {
		return err
	}
	return paths.RemoveFile(path)
}

func failurePath(store string, job Job) (string, error) {
	state, err := paths.State()
	if err != nil {
		return "", err
	}
	return filepath.Join(state, "yesterfs", "failures", storeKey(store)+"-"+string(job)+".json"), nil
}

// storeKey is the same for the usual spellings of one store.
func storeKey(store string) string {
	sum := sha256.Sum256([]byte(paths.Store(store)))
	return hex.EncodeToString(sum[:8])
}
