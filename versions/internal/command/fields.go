package command

import (
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

// This file lays out the parts that the messages of several commands share.

func reportFields(r *progress.Report) wire.Fields {
	return func(c *wire.Codec) {
		c.Text(&r.Stage)
		for _, n := range []*int64{&r.Files, &r.TotalFiles, &r.Bytes, &r.TotalBytes} {
			c.Size(n)
		}
	}
}

func textsFields(c *wire.Codec, texts *[]string) { wire.List(c, texts, maxItems, (*wire.Codec).Text) }

// pointFields lays out a point without its owners.
func pointFields(c *wire.Codec, p *index.Point) {
	nanoseconds, zone := int(p.Time.Nsec), int64(p.Zone)
	c.Uint(&p.Number)
	c.Text(&p.Name)
	c.Int(&p.Time.Sec)
	wire.Count(c, &nanoseconds, 1e9-1)
	c.Int(&zone)
	c.Require(zone >= -86400 && zone <= 86400)
	p.Time.Nsec, p.Zone = uint32(nanoseconds), int32(zone)
	c.Text(&p.Host)
	c.Text(&p.Source)
	c.Size(&p.Files)
	c.Size(&p.Bytes)
}

// lossesFields lays out losses. Only the first and the last point of each make the trip.
func lossesFields(c *wire.Codec, losses *[]check.Loss) {
	wire.List(c, losses, maxItems, func(c *wire.Codec, l *check.Loss) {
		ends := make([]index.Point, 2)
		if n := len(l.Points); n > 0 {
			ends[0], ends[1] = l.Points[0], l.Points[n-1]
		}
		l.Points = ends
		c.Text(&l.Path)
		pointFields(c, &ends[0])
		pointFields(c, &ends[1])
	})
}
