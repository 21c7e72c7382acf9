package remote

import (
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
)

func reportFields(r *progress.Report) wire.Fields {
	return func(c *wire.Codec) {
		c.Text(&r.Stage)
		for _, n := range []*int64{&r.Files, &r.TotalFiles, &r.Bytes, &r.TotalBytes} {
			c.Size(n)
		}
	}
}

// Reporter returns a function that passes a centre's progress on to the client a
// few times a second, or nil if the client is not watching.
func Reporter(s *wire.Stream, watching bool) func(progress.Report) {
	if !watching {
		return nil
	}
	var stage string
	var last time.Time
	return func(r progress.Report) {
		if r.Stage != stage || time.Since(last) > 250*time.Millisecond {
			stage, last = r.Stage, time.Now()
			s.Note(reportFields(&r))
		}
	}
}

// Watch shows a centre's progress on a meter.
func Watch(s *wire.Stream, meter *progress.Meter) {
	s.OnNote = func(note []byte) {
		var r progress.Report
		if wire.Decode(note, reportFields(&r)) == nil {
			r.Stage = wire.Printable(r.Stage)
			meter.Set(r)
		}
	}
}
