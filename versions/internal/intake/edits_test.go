package intake

import (
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
)

func TestOutlookFollowsHowAFileHasChanged(t *testing.T) {
	var e edits
	expect := func(want pack.Outlook, f *File, chunks int, what string) {
		t.Helper()
		for i := range chunks {
			if got := e.noteNew(f); got != want {
				t.Fatalf("%s: chunk %d has outlook %d, want %d", what, i, got, want)
			}
		}
	}
	large := &File{Size: 1 << 30}
	expect(pack.Edited, large, throughout, "a stretch of edits")
	e.noteKept()
	expect(pack.Edited, large, throughout, "another, after a kept chunk")
	expect(pack.Rewritten, large, 1, "a longer stretch")
	e.noteKept()
	expect(pack.Rewritten, large, 1, "the rest of that file")
	expect(pack.Edited, &File{Size: 1 << 30}, 1, "the next file")
	expect(pack.Lasting, &File{Size: document}, 2*throughout, "a document")
}
