package storage

import (
	"context"

	"golang.org/x/time/rate"
)

// Pacer holds uploads to a number of bytes a second, over all the writes that share it.
type Pacer struct{ limiter *rate.Limiter }

// NewPacer returns a Pacer for that rate; 0 means no limit.
func NewPacer(perSecond int64) Pacer {
	const step = 64 << 10
	if perSecond <= 0 {
		return Pacer{rate.NewLimiter(rate.Inf, step)}
	}
	return Pacer{rate.NewLimiter(rate.Limit(perSecond), int(min(perSecond/20+1, step)))}
}

// Write passes data to write in small steps, so that a caller who watches for a
// stalled link sees progress however low the rate is.
func (p Pacer) Write(ctx context.Context, data []byte, write func([]byte) (int, error)) (written int, err error) {
	for written < len(data) && err == nil {
		n := min(len(data)-written, p.limiter.Burst())
		if err = p.limiter.WaitN(ctx, n); err == nil {
			n, err = write(data[written : written+n])
			written += n
		}
	}
	return written, err
}
