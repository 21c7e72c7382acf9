// Package heap paces the garbage collector for a program whose memory is mostly
// large buffers and short-lived.
package heap

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go's default lets the heap double between collections. That is too often for a
// heap of 4 MB, and too much for one of 250 MB. So it may grow by headroom, as long
// as it stays below ceiling, and always by 15%.
const headroom, ceiling = 16 << 20, 64 << 20

// Go is slow to give freed memory back, unless it is near its limit. So an ordinary job gets
// one. A heap past limitedUpTo does not, since its overhead alone could keep the collector running.
const leastLimit, limitedUpTo = 78 << 20, 76 << 20

// Pace takes over from GOGC and GOMEMLIMIT, unless the user has set either.
func Pace() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		adjust(0)
	}
}

func adjust(live int64) {
	const runtimeMinimum = 4 << 20
	debug.SetGCPercent(int(max(15, 100*min(headroom, ceiling-live)/max(live, runtimeMinimum))))
	if live <= limitedUpTo {
		debug.SetMemoryLimit(max(leastLimit, live+live/6+4<<20))
	} else {
		debug.SetMemoryLimit(math.MaxInt64)
	}
	// The cleanup runs after the next collection.
	runtime.AddCleanup(new([32]byte), func(struct{}) {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(sample)
		adjust(int64(sample[0].Value.Uint64()))
	}, struct{}{})
}
