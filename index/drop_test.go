package index

import (
	"fmt"
	"testing"
)

// BenchmarkDropPoint removes the only point that held many names. The time for
// each name should not grow with their number.
func BenchmarkDropPoint(b *testing.B) {
	for _, names := range []int{20_000, 80_000} {
		b.Run(fmt.Sprint(names), func(b *testing.B) {
			for range b.N {
				b.StopTimer()
				x, err := Create(b.TempDir())
				if err != nil {
					b.Fatal(err)
				}
				apply := func(c *Change) {
					if err := x.Apply(c); err != nil {
						b.Fatal(err)
					}
				}
				for point := uint64(1); point <= 2; point++ {
					c := &Change{Next: Counters{Point: 3, File: MaxID}, Points: []Point{{Number: point, Name: fmt.Sprint("2009-07-21_00000", point)}}}
					for i := range names {
						e := Entry{Dir: RootID, Name: fmt.Sprintf("%040d", i), From: point}
						if point == 1 {
							e.State = State{ID: uint64(i + 2), Mode: 0o100644, Links: 1}
						}
						if c.Entries = append(c.Entries, e); len(c.Entries) == 4000 {
							apply(c)
							c = &Change{}
						}
					}
				}
				b.StartTimer()
				apply(&Change{DropPoints: []uint64{1}})
				x.Close()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*names), "ns/name")
		})
	}
}
