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
	Backup Job = "backup" // with its checkpoint, copies and prune
	Verify Job = "verify"
)

// Records are what this machine remembers of the runs on one store. They are kept
// outside the store, and so are known even while it cannot be reached.
type Records struct {
	dir string // empty for a user without a home, who has no schedule
	key string
}

// RecordsOf returns the records of a store, for the user's runs or for the system's.
func RecordsOf(store string, system bool) Records {
	r := Records{key: storeKey(store)}
	if system {
		r.dir = "/var/lib/yesterfs"
	} else if state, err := paths.State(); err == nil {
		r.dir = filepath.Join(state, "yesterfs")
	}
	return r
}

// storeKey is the same for the usual spellings of one store.
func storeKey(store string) string {
	sum := sha256.Sum256([]byte(paths.Store(store)))
	return hex.EncodeToString(sum[:8])
}

// Record is one small JSON file.
type Record[T any] struct{ path string }

func record[T any](r Records, folder, suffix string) Record[T] {
	if r.dir == "" {
		return Record[T]{}
	}
	return Record[T]{filepath.Join(r.dir, folder, r.key+suffix+".json")}
}

// Read returns the record, or nil if there is none.
func (r Record[T]) Read() (*T, error) {
	content, err := os.ReadFile(r.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value := new(T)
	if json.Unmarshal(content, value) != nil {
		return nil, fmt.Errorf("the record %s cannot be read; the next good run replaces it", r.path)
	}
	return value, nil
}

// Write replaces the record.
func (r Record[T]) Write(value T) error {
	if r.path == "" {
		return errors.New("neither HOME nor XDG_STATE_HOME is set")
	}
	content, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return paths.WriteFile(r.path, content)
}

// Clear removes the record, if there is one.
func (r Record[T]) Clear() error { return paths.RemoveFile(r.path) }

// Failure is a scheduled run that failed, and has not gone well since.
type Failure struct {
	Job     Job       `json:"job"`
	Time    time.Time `json:"time"`
	Message string    `json:"message"`
}

// Failure returns the record of a job's failure.
func (r Records) Failure(job Job) Record[Failure] {
	return record[Failure](r, "failures", "-"+string(job))
}

// NoteFailure records a failure. On a full disk it leaves an empty record, which takes
// no room, so that the failure that matters most is not the one that goes unrecorded.
func (r Records) NoteFailure(failure Failure) error {
	record := r.Failure(failure.Job)
	err := record.Write(failure)
	if err != nil && os.WriteFile(record.path, nil, 0o600) == nil {
		return nil
	}
	return err
}

// LastFailure returns the latest failure of any job, or nil if there is none.
func (r Records) LastFailure() (last *Failure, err error) {
	for _, job := range []Job{Backup, Verify} {
		failure, err := r.Failure(job).Read()
		if info, statErr := os.Stat(r.Failure(job).path); statErr == nil && info.Size() == 0 {
			failure, err = &Failure{job, info.ModTime(), "the disk was too full to record why; the journal has it"}, nil
		}
		if err != nil {
			return nil, fmt.Errorf("a scheduled %s failed, but %w", job, err)
		}
		if failure != nil && (last == nil || failure.Time.After(last.Time)) {
			last = failure
		}
	}
	return last, nil
}

// Copied is the newest point that a copy is known to have.
type Copied struct {
	Point string    `json:"point"`
	Time  time.Time `json:"time"`
}

// Copied returns the record of the store's copy that has a location and an id.
func (r Records) Copied(location, id string) Record[Copied] {
	return record[Copied](r, filepath.Join("copies", r.key), fmt.Sprintf("-%s-%.8x", storeKey(location), sha256.Sum256([]byte(id))))
}

// Installation is what setup last made of a saved backup's file.
type Installation struct {
	// Units is the Name of the units.
	Units string `json:"units"`
	// Lines holds, by key, the lines of the file on which the units depend.
	Lines map[string]string `json:"lines"`
}

// InstallationOf returns the record of a saved backup's file. It goes by the file
// and not by the store, since an edit may change the store.
func InstallationOf(file string, system bool) Record[Installation] {
	return record[Installation](RecordsOf(file, system), "setups", "")
}

// Clear removes every record of the store.
func (r Records) Clear() error {
	errs := []error{r.Failure(Backup).Clear(), r.Failure(Verify).Clear(), r.Skipped().Clear()}
	for _, job := range []Job{Backup, Verify} {
		errs = append(errs, r.running(job).Clear())
	}
	if r.dir != "" {
		errs = append(errs, os.RemoveAll(filepath.Join(r.dir, "copies", r.key)))
	}
	return errors.Join(errs...)
}
