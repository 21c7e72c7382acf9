package storage

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

// Lease is the right to write a store in a folder, for writers that cannot all
// see a flock, such as those that come by sftp. Its holder keeps changing the
// lock file, and another takes the lease once that has stopped.
//
// Safety does not rest on that timing, since the old holder may only be suspended.
// It rests on two rules. A writer creates a temporary file, then checks its lease,
// and only then renames the file into place. And whoever takes the lease deletes
// the temporary files before reading the log. So the old holder's rename either
// comes before that reading, or fails.
//
// A nil Lease passes every check.
type Lease struct {
	file    LockFile
	local   bool
	inOrder bool      // the holder before gave it back, and so has left no temporary file
	mine    lockState // as it stood once the lease was taken

	stop  context.CancelFunc
	beats errgroup.Group

	mu       sync.RWMutex // keeps Release from overtaking a use of the file
	released bool
}

// The times are variables for the tests' sake.
var (
	beatInterval = 2 * time.Second
	leaseLapse   = 20 * time.Second
)

// The first release gives no sign of life, so a remote writer respects its lock for this long.
const firstReleaseLapse = 6 * time.Hour

// takeLocalLease is for the holder of the flock, which proves that any other local writer is dead.
func takeLocalLease(ctx context.Context, file LockFile, holder string) (*Lease, error) {
	before, unread := readLockState(file)
	if before.kind == remoteLease {
		if err := awaitLapse(ctx, file, before); err != nil {
			return nil, err
		}
	}
	record := leaseRecord{localLease, rand.Text(), holder}
	if _, err := file.WriteAt(slices.Concat(padded(holder, recordAt), record.encode(), beat(0)), 0); err != nil {
		_ = file.Truncate(0) // on a full disk this still stops a remote writer
	}
	l := &Lease{local: true, file: file, inOrder: unread == nil && before.localHolder == "" && before.kind != remoteLease}
	if _, err := readLockState(file); err != nil { // some FUSE filesystems cannot; there the flock must do
		l.file = writeOnly{file}
	}
	return l.start(), nil
}

// writeOnly is a lock file that seems empty.
type writeOnly struct{ LockFile }

func (writeOnly) ReadAt([]byte, int64) (int, error) { return 0, nil }

// TakeRemoteLease takes the lease without a flock, or gives a *LockedError. The
// lock file was last changed at the given time. The caller must next delete the
// temporary files; interrupted says that the last writer may have left some.
func TakeRemoteLease(ctx context.Context, file LockFile, changed time.Time, holder string) (l *Lease, interrupted bool, err error) {
	before, err := readLockState(file)
	if err != nil {
		return nil, false, err
	}
	interrupted = before.localHolder != "" || before.kind == remoteLease
	switch {
	case before.localHolder != "" && before.kind != localLease:
		if !hasEnded(before.localHolder) && time.Since(changed) < firstReleaseLapse {
			err = heldBy(before.localHolder)
		}
	case interrupted:
		err = awaitLapse(ctx, file, before)
	}
	if err != nil {
		return nil, false, err
	}
	want := lockState{leaseRecord: leaseRecord{remoteLease, rand.Text(), holder}}
	data, at := slices.Concat(want.encode(), beat(0)), int64(recordAt)
	if before.localHolder != "" { // otherwise that field stays, to show a local writer that came just now
		data, at = slices.Concat(padded("", recordAt), data), 0
	}
	if _, err = file.WriteAt(data, at); errors.Is(err, syscall.ENOSPC) { // a full disk must still let prune in
		want, err = lockState{}, file.Truncate(0)
	}
	l = &Lease{file: file}
	if err == nil {
		l.mine, err = readLockState(file)
	}
	if err != nil {
		return nil, false, err
	}
	if l.mine.localHolder != "" || l.mine.token != want.token {
		if l.mine.token == want.token {
			l.end()
		}
		return nil, false, l.mine.lockedError()
	}
	return l.start(), interrupted, nil
}

// awaitLapse watches the holder of a lease, and fails at its first sign of life.
func awaitLapse(ctx context.Context, file LockFile, before lockState) error {
	for end := time.Now().Add(leaseLapse); time.Now().Before(end) && !hasEnded(before.holder); {
		select {
		case <-time.After(beatInterval / 4):
		case <-ctx.Done():
			return ctx.Err()
		}
		now, err := readLockState(file)
		switch {
		case err != nil:
			return err
		case now.localHolder == "" && now.kind != remoteLease: // it was given back
			return nil
		case now != before:
			return now.lockedError()
		}
	}
	return nil
}

func (s lockState) lockedError() error {
	if s.localHolder != "" {
		return heldBy(s.localHolder)
	}
	return heldBy(s.holder)
}

func beat(count int) []byte { return padded(strconv.Itoa(count), lockFileSize-beatAt) }

// start begins the signs of life. One does not wait for the reply to the last,
// which on a slow link may be queued behind an upload.
func (l *Lease) start() *Lease {
	var ctx context.Context
	ctx, l.stop = context.WithCancel(context.Background())
	ticker := time.NewTicker(beatInterval)
	l.beats.SetLimit(32)
	l.beats.Go(func() error {
		defer ticker.Stop()
		for count := 1; ; count++ {
			select {
			case <-ctx.Done():
				return nil
			case <-ticker.C:
			}
			l.beats.TryGo(func() error {
				_, err := l.file.WriteAt(beat(count), beatAt)
				return err
			})
		}
	})
	return l
}

// Check gives an error that matches ErrLocked if another writer has taken the lease.
func (l *Lease) Check() error {
	if l == nil {
		return nil
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.released {
		return fs.ErrClosed
	}
	return l.check()
}

func (l *Lease) check() error {
	now, err := readLockState(l.file)
	if err != nil {
		return err
	}
	// Among themselves local writers go by the flock, so that a share whose cache
	// shows them old bytes does not fail them.
	if l.local && now.kind != remoteLease && now.kind != endedLease ||
		!l.local && now.localHolder == "" && now.leaseRecord == l.mine.leaseRecord {
		return nil
	}
	if l.local {
		now.localHolder = ""
	}
	return fmt.Errorf("this run has stopped because another writer took over: %w", now.lockedError())
}

// Fence runs a rename or a deletion if the lease is still held.
func (l *Lease) Fence(change func() error) error {
	if err := l.Check(); err != nil {
		return err
	}
	return l.Explain(change())
}

// Explain returns err, unless it says that a file is missing which the next holder of the lease has deleted.
func (l *Lease) Explain(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		if lost := l.Check(); lost != nil {
			return lost
		}
	}
	return err
}

// Release gives the lease back. If that fails it lapses.
func (l *Lease) Release() {
	if l == nil {
		return
	}
	l.stop()
	_ = l.beats.Wait() // one that failed made the lease lapse sooner, at worst
	l.mu.Lock()
	defer l.mu.Unlock()
	l.released = true
	switch held := l.check() == nil; {
	case l.local && held:
		_ = l.file.Truncate(0)
	case l.local:
		_, _ = l.file.WriteAt(padded("", recordAt), 0)
	case held:
		l.end()
	}
}

// end leaves a record, so that a local writer who was suspended all along sees
// that it has lost the lease. The file keeps its room for a full disk.
func (l *Lease) end() {
	ended := l.mine.leaseRecord
	ended.kind = endedLease
	_, _ = l.file.WriteAt(ended.encode(), recordAt)
}
