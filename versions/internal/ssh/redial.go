package ssh

import (
	"context"
	"os"
	"sync"
	"time"
)

const (
	// The first connection may have to wait for a person to type a passphrase.
	firstPatience     = 2 * time.Minute
	reconnectPatience = 20 * time.Second
	// After a failed attempt calls fail at once for this long, so that the retries of
	// the layers above do not each wait for another.
	reconnectPause = 3 * time.Second
)

// Conn is a connection that a [Redialer] looks after.
type Conn interface {
	// Err says why the connection has ended, or is nil.
	Err() error
	// Stop ends the connection and waits for its ssh. It may be called again.
	Stop()
}

// DialFunc makes a connection. It gives up when ctx ends, or when the other side
// has not answered within patience.
type DialFunc[C Conn] func(ctx context.Context, patience time.Duration) (C, error)

// Redialer holds one connection, and makes a new one when that has ended.
type Redialer[C Conn] struct {
	dial   DialFunc[C]
	ctx    context.Context
	cancel context.CancelFunc
	// attended means that the first connection may have asked for a passphrase on the terminal.
	attended bool

	mu      sync.Mutex
	current *attempt[C]
	pinned  bool
}

// attempt is one connection, from before it is made.
type attempt[C Conn] struct {
	finished chan struct{} // closed once the rest is set
	conn     C
	err      error
	failedAt time.Time
}

// Connect makes the first connection.
func Connect[C Conn](ctx context.Context, dial DialFunc[C]) (*Redialer[C], error) {
	r := &Redialer[C]{dial: dial}
	if tty, err := os.Open("/dev/tty"); err == nil {
		tty.Close()
		r.attended = true
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.current = r.attempt(nil, firstPatience)
	if _, err := r.current.wait(ctx); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Redialer[C]) attempt(previous *attempt[C], patience time.Duration) *attempt[C] {
	a := &attempt[C]{finished: make(chan struct{})}
	go func() {
		defer close(a.finished)
		if previous != nil { // how it ends tells the Dialer whether a shared connection is dead
			previous.stop()
		}
		a.conn, a.err = r.dial(r.ctx, patience)
		a.failedAt = time.Now()
	}()
	return a
}

func (a *attempt[C]) wait(ctx context.Context) (conn C, err error) {
	select {
	case <-a.finished:
		return a.conn, a.err
	case <-ctx.Done():
		return conn, ctx.Err()
	}
}

func (a *attempt[C]) stop() {
	if <-a.finished; a.err == nil {
		a.conn.Stop()
	}
}

// over reports whether another attempt is due.
func (a *attempt[C]) over() bool {
	select {
	case <-a.finished:
	default:
		return false
	}
	if a.err != nil {
		return time.Since(a.failedAt) > reconnectPause
	}
	return a.conn.Err() != nil
}

// Get returns the connection to use. While pinned it may be a dead one.
func (r *Redialer[C]) Get(ctx context.Context) (conn C, err error) {
	r.mu.Lock()
	if r.ctx.Err() != nil {
		r.mu.Unlock()
		return conn, os.ErrClosed
	}
	if !r.pinned && r.current.over() {
		r.current = r.attempt(r.current, reconnectPatience)
	}
	a := r.current
	r.mu.Unlock()
	return a.wait(ctx)
}

// Pin forbids new connections, or allows them again. A writer pins its own: what it
// sent over a lost one could still take effect after what it sends over the next.
func (r *Redialer[C]) Pin(pinned bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pinned = pinned
}

// HangUp ends the connection until it is next needed, unless a new one might need a person.
func (r *Redialer[C]) HangUp() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.attended && !r.pinned {
		r.current.stop()
	}
}

// Close ends the connection for good.
func (r *Redialer[C]) Close() {
	r.mu.Lock()
	r.cancel()
	a := r.current
	r.mu.Unlock()
	a.stop()
}
