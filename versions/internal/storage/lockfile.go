package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
)

// LockFile is the file [LockName], open for reading and writing.
type LockFile interface {
	io.ReaderAt
	io.WriterAt
	Truncate(size int64) error
}

// The lock file is three fields of text, each padded with spaces. They lie apart
// so that writing one never undoes what another writer has put in the next. The
// first release knows only the first, and empties the file when it locks.
const (
	recordAt     = 256 // before it stands the holder of the flock
	beatAt       = 640 // before it stands "KIND TOKEN HOLDER"
	lockFileSize = 656 // before it stands a counter that the lease's holder keeps raising
)

// leaseKind is the first word of a lease's record.
type leaseKind string

const (
	localLease  leaseKind = "local"  // its holder has the flock too
	remoteLease leaseKind = "remote" // its holder cannot take or see a flock
	endedLease  leaseKind = "ended"  // a remote one that was given back
)

// lockState is what the lock file says at one moment.
type lockState struct {
	localHolder string
	leaseRecord
	beat string
}

type leaseRecord struct {
	kind          leaseKind
	token, holder string
}

func (r leaseRecord) encode() []byte {
	return padded(fmt.Sprint(r.kind, " ", r.token, " ", r.holder), beatAt-recordAt)
}

func padded(text string, size int) []byte {
	text = text[:min(len(text), size-1)]
	return []byte(text + strings.Repeat(" ", size-1-len(text)) + "\n")
}

func readLockState(f io.ReaderAt) (lockState, error) {
	data := make([]byte, lockFileSize)
	if _, err := f.ReadAt(data, 0); err != nil && !errors.Is(err, io.EOF) {
		return lockState{}, err
	}
	field := func(from, to int) string { return strings.Trim(string(data[from:to]), " \n\x00") }
	state := lockState{localHolder: field(0, recordAt), beat: field(beatAt, lockFileSize)}
	kind, rest, _ := strings.Cut(field(recordAt, beatAt), " ")
	state.kind = leaseKind(kind)
	state.token, state.holder, _ = strings.Cut(rest, " ")
	return state, nil
}

func heldBy(holder string) error {
	return &LockedError{Holder: cmp.Or(Printable(holder, recordAt), "another process")}
}

// holderProcess matches the way in which every release describes a writer.
var holderProcess = regexp.MustCompile(`\(process (\d{1,9}) on ([^ ]+), since `)

// hasEnded reports whether a holder is known to be dead, which only its own machine can tell.
func hasEnded(holder string) bool {
	match := holderProcess.FindStringSubmatch(holder)
	if host, _ := os.Hostname(); match == nil || match[2] != host {
		return false
	}
	pid, _ := strconv.Atoi(match[1])
	return errors.Is(syscall.Kill(pid, 0), syscall.ESRCH)
}
