package command

import (
	"bytes"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/retention"
)

func FuzzMessages(f *testing.F) {
	f.Add([]byte("\x047112000\x00")) // a set of chunks with a word twice, and an empty one
	f.Add(wire.Encode((&Verify{Verify: check.Verify{Report: check.Report{Losses: []check.Loss{{Path: "\xfe"}}, Notes: []string{"note"}}}}).result))
	f.Add(wire.Encode((&Prune{Verdicts: []retention.Verdict{{Reasons: []string{"last"}}}}).result))
	f.Add(wire.Encode((&Repair{Repair: check.Repair{Done: []string{"done"}}}).reply(new(bitset.Set))))
	f.Fuzz(func(t *testing.T, data []byte) {
		fresh := []func() wire.Fields{
			func() wire.Fields { return new(Verify).result },
			func() wire.Fields { return new(Prune).result },
			func() wire.Fields { return new(Repair).reply(new(bitset.Set)) },
			func() wire.Fields { return new(suppliedChunk).fields },
		}
		for _, command := range commands {
			fresh = append(fresh, func() wire.Fields { return requestFields(command(), new(bool)) })
		}
		for _, message := range fresh {
			first, second := message(), message()
			if wire.Decode(data, first) != nil {
				continue
			}
			if err := wire.Decode(wire.Encode(first), second); err != nil || !bytes.Equal(wire.Encode(first), wire.Encode(second)) {
				t.Errorf("a message does not survive the trip: %v", err)
			}
		}
	})
}
