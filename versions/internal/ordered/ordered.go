// Package ordered runs jobs on every core and finishes them in the order given,
// with a bounded number under way.
package ordered

import (
	"context"
	"runtime"
)

type job struct {
	finish func() error
	done   chan struct{}
	err    error
}

// Queue is fed by one goroutine. The first error stops it.
type Queue struct {
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running chan struct{}
	jobs    chan *job
	drained chan struct{}
	err     error
	closed  bool
}

// New returns a queue that runs one job on each core. Wait must be called.
func New(ctx context.Context) *Queue { return NewWide(ctx, min(runtime.GOMAXPROCS(0), 16)) }

// NewWide returns a queue that runs this many jobs at once.
func NewWide(ctx context.Context, workers int) *Queue {
	q := &Queue{running: make(chan struct{}, workers), jobs: make(chan *job, workers+2), drained: make(chan struct{})}
	q.ctx, q.cancel = context.WithCancelCause(ctx)
	go q.drain()
	return q
}

func (q *Queue) drain() {
	defer close(q.drained)
	for j := range q.jobs {
		<-j.done
		if j.err == nil {
			j.err = context.Cause(q.ctx)
		}
		if j.err == nil && j.finish != nil {
			j.err = j.finish()
		}
		if j.err != nil {
			q.cancel(j.err)
		}
	}
	q.err = context.Cause(q.ctx)
}

// Go runs work beside other jobs' work, and then finish, after the finish of
// every earlier job. Either may be nil. It returns the queue's error, if any.
func (q *Queue) Go(work, finish func() error) error {
	if err := context.Cause(q.ctx); err != nil {
		return err
	}
	j := &job{finish: finish, done: make(chan struct{})}
	q.jobs <- j
	if work == nil {
		close(j.done)
		return nil
	}
	go func() {
		defer close(j.done)
		q.running <- struct{}{}
		if j.err = context.Cause(q.ctx); j.err == nil {
			j.err = work()
		}
		<-q.running
	}()
	return nil
}

// Flush returns when every job so far has finished.
func (q *Queue) Flush() error {
	reached := make(chan struct{})
	if err := q.Go(nil, func() error { close(reached); return nil }); err != nil {
		return err
	}
	select {
	case <-reached:
		return nil
	case <-q.ctx.Done():
		return context.Cause(q.ctx)
	}
}

// Wait ends the queue, once no job is running, and returns the first error. It
// may be called again.
func (q *Queue) Wait() error {
	if !q.closed {
		q.closed = true
		close(q.jobs)
		<-q.drained
		q.cancel(nil)
	}
	return q.err
}
