// Package command holds the commands that write to a store, and decides where they
// run. A plain store behind ssh is written by its centre, so that its data need not
// cross the link. Every other store is written by this process.
//
// A [Command] is a struct of inputs and results. Its file holds both its work and
// its messages, and the table in this file gives it a call of the protocol.
//
//	runner := command.NewRunner(backend, plain, open)
//	prune := &command.Prune{Rules: rules}
//	err := runner.Run(ctx, prune, meter) // and now prune.Freed is set
package command

import (
	"context"

	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// The calls that start a command at a centre. Their numbers are part of the protocol.
const (
	opAddPoint = remote.FirstCommand + iota
	opPrune
	opFirstVerify // as the first release has it
	opRepair
	opCheckpoint
	opPurge
	opVerify
)

// commands makes the empty command into which a centre reads a request.
var commands = map[wire.Op]func() Command{
	opAddPoint:    func() Command { return new(AddPoint) },
	opPrune:       func() Command { return new(Prune) },
	opVerify:      func() Command { return new(Verify) },
	opFirstVerify: func() Command { return &Verify{firstRelease: true} },
	opRepair:      func() Command { return new(Repair) },
	opCheckpoint:  func() Command { return new(Checkpoint) },
	opPurge:       func() Command { return new(Purge) },
}

// Command is one run of a command that writes.
type Command interface {
	// run does the work in this process.
	run(context.Context, *Store, *progress.Meter) error

	// op and request are the call that starts it at a centre.
	op() wire.Op
	request(*wire.Codec)
	// removes reports whether it could lose a point, which an append-only centre refuses.
	removes() bool
	// ask is the client's side of the call, and answer is the centre's.
	ask(context.Context, *wire.Stream, Opener, *progress.Meter) error
	answer(context.Context, *wire.Stream, *Store, *progress.Meter) error
}

// Opener gives the open store, and the same one each time. Only a repair makes use
// of its being a function: a store may not open until its centre has mended it.
type Opener func() (*Store, error)

// Runner runs commands on one store.
type Runner interface {
	Run(context.Context, Command, *progress.Meter) error
}

// NewRunner returns the runner for the store on a backend. delegate says that a
// centre, if there is one, may do the writing: it has no key, so the store must be plain.
func NewRunner(backend storage.Backend, delegate bool, open Opener) Runner {
	if client, ok := backend.(*remote.Client); ok && delegate {
		return centre{client, open}
	}
	return local(open)
}

// local runs commands in this process.
type local Opener

func (open local) Run(ctx context.Context, c Command, meter *progress.Meter) error {
	s, err := open()
	if err != nil {
		return err
	}
	return c.run(ctx, s, meter)
}
