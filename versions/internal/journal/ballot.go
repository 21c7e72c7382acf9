package journal

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	mathrand "math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// On a server without conditional writes, the next head is agreed on by Paxos, with
// the bucket as its only acceptor. Every step is an empty object with a name of its
// own, so a request that arrives late overwrites nothing. docs/s3.md has the argument.

// ballot is one such object. Names sort by round, and a vote after its promise.
type ballot struct {
	round uint64
	id    string // tells apart the writers that chose the same round
	base  string // the head that its writer knew to be committed, or ""
	vote  string // the head that it proposes; "" makes it a promise
}

func (b ballot) name() string {
	return strings.TrimSuffix(fmt.Sprintf("%010d,%s,%s,%s", b.round, b.id, b.base, b.vote), ",")
}

func (b ballot) path() string { return storage.BallotDir + "/" + b.name() }

func parseBallot(name string) (b ballot, ok bool) {
	parts := append(strings.Split(name, ","), "")
	if len(parts) < 4 {
		return b, false
	}
	round, _ := strconv.ParseUint(parts[0], 10, 32)
	b = ballot{round, parts[1], parts[2], parts[3]}
	return b, b.name() == name
}

// ballots is a listing of them, lowest first.
type ballots []ballot

func listBallots(ctx context.Context, backend storage.Backend) (all ballots, err error) {
	files, err := backend.List(ctx, storage.BallotDir)
	for _, file := range files {
		if b, ok := parseBallot(file.Name); ok {
			all = append(all, b)
		}
	}
	return all, err
}

func (all ballots) highest() ballot {
	if len(all) == 0 {
		return ballot{}
	}
	return all[len(all)-1]
}

// voteAfter returns the highest ballot's vote if that has moved on from head, and otherwise "".
func (all ballots) voteAfter(head string) string {
	var vote string
	for _, b := range all {
		if b.vote != "" {
			vote = b.vote
		}
	}
	if follows(vote, head) {
		return vote
	}
	return ""
}

// follows reports whether one head has taken the place of another. Claims have no
// numbers, so any other head has taken the place of one.
func follows(later, head string) bool {
	return seqOf(later) > seqOf(head) || seqOf(head) == 0 && later != "" && later != head
}

// seqOf returns the number of the entry that a head names, or 0.
func seqOf(head string) uint64 {
	if name, _, ok := ParseName(head); ok {
		return name.Seq
	}
	return 0
}

// stands reports whether a vote, which exists already, has no higher ballot. It is then
// committed: any later writer will see it, and carry it on.
func stands(ctx context.Context, backend storage.Backend, vote ballot) (all ballots, ok bool, err error) {
	if all, err = listBallots(ctx, backend); err != nil || all.highest() != vote {
		return nil, false, err
	}
	// A listing can miss a higher ballot that is deleted meanwhile, but this one goes before it.
	if _, err = backend.Get(ctx, vote.path(), 0); errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	return all, err == nil, err
}

// committedSince returns the last head that the ballots prove, or head if that is no
// older. The head object lags if a writer was killed, or one's request came late.
func committedSince(ctx context.Context, backend storage.Backend, head string) (string, error) {
	all, err := listBallots(ctx, backend)
	if err != nil {
		return "", err
	}
	for _, b := range all {
		if seqOf(b.base) > seqOf(head) {
			head = b.base
		}
	}
	if last := all.highest(); seqOf(last.vote) > seqOf(head) {
		if _, ok, err := stands(ctx, backend, last); ok || err != nil {
			return last.vote, err
		}
	}
	return head, nil
}

// headText returns the head as the head object would give it.
func (l *Log) headText() string {
	if l.Head.Seq > 0 {
		return l.Head.String()
	}
	return l.claim
}

// elect is swapHead by ballots.
func (l *Log) elect(ctx context.Context, next string) error {
	for attempt := range 12 {
		committed, err := l.runBallot(ctx, next)
		switch {
		case err != nil:
			return err
		case committed == next:
			return nil
		case committed != "":
			return storage.ErrConflict
		}
		select {
		case <-time.After(mathrand.N(20 * time.Millisecond << min(attempt, 8))):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return errors.New("no commit could be confirmed: other writers keep interrupting, or the server does not list " +
		"an object as soon as it is written, and so cannot hold a store; the next run will see whether it stands")
}

// runBallot tries once to commit next. It returns the head that is committed, which
// may be another writer's, or "" if a higher ballot got in the way.
func (l *Log) runBallot(ctx context.Context, next string) (committed string, err error) {
	all, err := listBallots(ctx, l.backend)
	if err != nil {
		return "", err
	}
	if all.voteAfter(l.headText()) != "" { // a writer that has lost need not disturb the winner
		now, err := List(ctx, l.backend)
		if err != nil {
			return "", err
		}
		if head := now.headText(); head != next && follows(head, l.headText()) {
			return head, nil
		}
	}
	mine := ballot{round: all.highest().round + 1, id: rand.Text()}
	if l.Head.Seq > 0 && l.Fault == nil {
		mine.base = l.Head.String()
	}
	if err := l.backend.Put(ctx, mine.path(), nil); err != nil {
		return "", err
	}
	if all, err = listBallots(ctx, l.backend); err != nil || all.highest() != mine {
		return "", err
	}
	// An earlier vote may have stood for a writer that is suspended, so it comes first.
	if mine.vote = all.voteAfter(l.headText()); mine.vote == "" {
		mine.vote = next
	}
	ok := false
	if err = l.backend.Put(ctx, mine.path(), nil); err == nil {
		all, ok, err = stands(ctx, l.backend, mine)
	}
	if err == nil && ok {
		err = l.announce(ctx, mine, all)
	}
	if err != nil {
		return "", fmt.Errorf("the last commit may or may not stand; the next run will see: %w", err)
	}
	if !ok {
		return "", nil
	}
	return mine.vote, nil
}

// announce writes a committed vote to the head object, which is all that a mount polls
// and the first release reads, and deletes the ballots below it, lowest first.
func (l *Log) announce(ctx context.Context, vote ballot, all ballots) error {
	for head := vote.vote; ; {
		if err := l.swapper.SetHead(ctx, []byte(head)); err != nil {
			return err
		}
		// Had that write been held up, it would have replaced a later head.
		if now, err := listBallots(ctx, l.backend); err != nil || now.highest() == vote {
			break
		}
		later, err := committedSince(ctx, l.backend, head)
		if err != nil || later == head {
			break
		}
		head = later
	}
	for _, b := range all[:len(all)-1] {
		if l.backend.Delete(ctx, b.path()) != nil {
			break // the next commit tries again
		}
	}
	return nil
}
