package versions

import (
	"math"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/remote/push"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

// Bounds on a result from a centre: its bytes, and the items of each list.
const (
	maxRemoteResult = 1 << 30
	maxRemoteItems  = 1 << 22
)

// remoteClasses returns this package's errors that survive the trip from a centre.
// They take the last bits of the protocol's classes, so a new class goes at this end.
func remoteClasses() []error { return []error{ErrNoPoint, ErrBadArgument, errUnknownCall} }

// remoteRequest starts work at a centre.
type remoteRequest struct {
	op         wire.Op
	watching   bool // the client shows progress
	prune      PruneOptions
	quick      bool
	hasSource  bool
	checkpoint index.Checkpoint
}

func (r *remoteRequest) fields(c *wire.Codec) {
	c.Bool(&r.watching)
	switch r.op {
	case remote.OpPrune:
		p := &r.prune.Policy
		for _, n := range []*int{&p.Last, &p.Daily, &p.Weekly, &p.Monthly, &p.Yearly} {
			wire.Count(c, n, math.MaxInt)
		}
		wire.Count(c, &p.Within, math.MaxInt64)
		textsFields(c, &r.prune.Points)
	case remote.OpVerify:
		c.Bool(&r.quick)
	case remote.OpRepair:
		c.Bool(&r.hasSource)
	case remote.OpCheckpoint:
		c.Text(&r.checkpoint.Name)
		c.Uint(&r.checkpoint.Point)
	}
}

func textsFields(c *wire.Codec, texts *[]string) {
	wire.List(c, texts, maxRemoteItems, (*wire.Codec).Text)
}

func pointFields(c *wire.Codec, p *Point) {
	_, offset := p.Time.Zone()
	seconds, nanoseconds, zone := p.Time.Unix(), p.Time.Nanosecond(), int64(offset)
	c.Uint(&p.Number)
	c.Text(&p.Name)
	c.Int(&seconds)
	wire.Count(c, &nanoseconds, 1e9-1)
	c.Int(&zone)
	c.Require(zone >= -86400 && zone <= 86400)
	p.Time = time.Unix(seconds, int64(nanoseconds)).In(time.FixedZone("", int(zone)))
	c.Text(&p.Host)
	c.Text(&p.Source)
	c.Size(&p.Files)
	c.Size(&p.Bytes)
}

func lossesFields(c *wire.Codec, losses *[]Loss) {
	wire.List(c, losses, maxRemoteItems, func(c *wire.Codec, l *Loss) {
		c.Text(&l.Path)
		pointFields(c, &l.First)
		pointFields(c, &l.Last)
	})
}

func (r *PruneResult) fields(c *wire.Codec) {
	wire.List(c, &r.Verdicts, maxRemoteItems, func(c *wire.Codec, v *Verdict) {
		pointFields(c, &v.Point)
		textsFields(c, &v.Reasons)
	})
	c.Size(&r.Freed)
	wire.Count(c, &r.Damaged, math.MaxInt)
}

func (r *VerifyResult) fields(c *wire.Codec) {
	textsFields(c, &r.Problems)
	lossesFields(c, &r.Losses)
	textsFields(c, &r.Notes)
	wire.Count(c, &r.Points, math.MaxInt)
	c.Size(&r.Chunks)
	c.Size(&r.Bytes)
}

// repairReply asks for damaged chunks, or if there are none to ask for, ends the repair.
type repairReply struct {
	wanted bitset.Set
	result RepairResult
}

func (r *repairReply) fields(c *wire.Codec) {
	if push.SetFields(&r.wanted)(c); len(r.wanted) > 0 {
		return
	}
	textsFields(c, &r.result.Done)
	wire.Count(c, &r.result.Healed, math.MaxInt)
	lossesFields(c, &r.result.Losses)
	c.Bool(&r.result.LostLog)
}
