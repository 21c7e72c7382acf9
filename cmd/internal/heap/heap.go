// Package heap paces the garbage collector for a program whose memory is mostly
// large buffers and short-lived.
package heap

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// Go's default lets the heap double between collections. That is too often for a
// heap of 4 MB, and too much for one of 250 MB. So it may grow by headroom, as long
// as it stays below ceiling, and always by 15%.
const headroom, ceiling = 24 << 20, 88 << 20

// Pace takes over from GOGC, unless the user has set that.
func Pace() {
	if os.Getenv("GOGC") == "" {
		adjust(0)
	}
}

func adjust(live int64) {
	const runtimeMinimum = 4 << 20
	debug.SetGCPercent(int(max(15, 100*min(headroom, ceiling-live)/max(live, runtimeMinimum))))
	// The cleanup runs after the next collection.
	runtime.AddCleanup(new([32]byte), func(struct{}) {
		sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
		metrics.Read(sample)
		adjust(int64(sample[0].Value.Uint64()))
	}, struct{}{})
}
