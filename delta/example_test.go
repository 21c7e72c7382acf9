package delta_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/yesterfs/yesterfs/delta"
)

func show(d delta.Delta) string {
	var ops []string
	for _, op := range d.Ops {
		if op.Data != nil {
			ops = append(ops, fmt.Sprintf("%q", op.Data))
		} else {
			ops = append(ops, fmt.Sprintf("copy %d from %d", op.Len, op.From))
		}
	}
	return strings.Join(ops, ", ")
}

// One scan gives the deltas in both directions. The strings are those of Bian,
// Gao and Bian, "A High-efficiency Differential File Recovery Method".
func ExampleInvert() {
	old, current := []byte("1bianxis"), []byte("xiabisn1")
	matcher, err := delta.NewMatcher(delta.Sign(old, 2, 0))
	if err != nil {
		log.Fatal(err)
	}
	forward := matcher.Diff(current)
	reverse, err := delta.Invert(forward, old)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(show(forward))
	fmt.Printf("%+v\n", forward.Matches())
	fmt.Println(show(reverse))
	// Output:
	// "x", copy 2 from 2, "b", copy 2 from 6, "n1"
	// [{Base:2 Target:1 Len:2} {Base:6 Target:4 Len:2}]
	// "1b", copy 2 from 1, "nx", copy 2 from 4
}

// The strings are those of Zhao, Hu, Deng and Ma, "High-efficiency File Backup
// Method Based on Internet".
func ExampleMatcher() {
	matcher, err := delta.NewMatcher(delta.Sign([]byte("abcdefgh"), 2, 0))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(show(matcher.Diff([]byte("gacdhef"))))
	// Output: "ga", copy 2 from 2, "h", copy 2 from 4
}

func ExampleDiff() {
	base := []byte("The meeting is on Monday, in the room on the second floor.")
	target := []byte("The meeting is on Friday, in the room on the second floor.")
	fmt.Println(show(delta.Diff(base, target)))
	// Output: copy 18 from 0, "Fri", copy 37 from 21
}
