package journal

import (
	"errors"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func build(t testing.TB, keys *seal.Keys, prev index.Position, full bool) *Entry {
	b := NewBuilder(keys, prev, full)
	for _, settled := range []uint64{1, 2} {
		if err := b.Add((&index.Change{Settled: settled}).Encode(nil)); err != nil {
			t.Fatal(err)
		}
	}
	return b.Finish()
}

func changesIn(keys *seal.Keys, file []byte) (count int, err error) {
	e, err := Parse(file)
	if err == nil {
		err = e.Replay(keys, func(*index.Change) error { count++; return nil })
	}
	return count, err
}

// A forger can give a changed file the right name, so the seal alone must notice.
func TestAnEncryptedEntryCannotBeAltered(t *testing.T) {
	_, keys := seal.NewConfig([]byte("pw"), seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1})
	file := build(t, keys, index.Position{Seq: 4}, false).File
	if count, err := changesIn(keys, file); count != 2 || err != nil {
		t.Fatalf("got %d, %v", count, err)
	}
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 1
		for _, bad := range [][]byte{flipped, file[:i], append(slices.Clone(file), file[i:]...)} {
			if _, err := changesIn(keys, bad); !fault.Is(err) {
				t.Fatalf("a change at %d gives %v", i, err)
			}
		}
	}
}

func TestAChainFollowsHashesAndSurvivesOneLostCopy(t *testing.T) {
	ctx, backend := t.Context(), storage.NewFolder(t.TempDir())
	log, _ := List(ctx, backend)
	entries := []*Entry{build(t, seal.Plain(), index.Position{}, true)}
	for i := range 3 {
		entries = append(entries, build(t, seal.Plain(), entries[i].Position, false))
	}
	stranger := build(t, seal.Plain(), entries[0].Position, false)
	for _, e := range entries {
		if err := log.Commit(ctx, e); err != nil {
			t.Fatal(err)
		}
	}
	if err := backend.Put(ctx, stranger.Name().Paths()[0], stranger.File); err != nil {
		t.Fatal(err)
	}
	chainFrom := func(have index.Position) (int, error) {
		log, _ := List(ctx, backend)
		chain, err := log.Chain(ctx, have, log.Head)
		return len(chain), err
	}
	paths := entries[2].Name().Paths()
	_ = backend.Put(ctx, paths[0], []byte("garbage"))
	for have, want := range map[index.Position]int{{}: 4, entries[1].Position: 2, stranger.Position: 4} {
		if got, err := chainFrom(have); got != want || err != nil {
			t.Errorf("from entry %d: %d entries, %v; want %d", have.Seq, got, err, want)
		}
	}
	_ = backend.Delete(ctx, paths[1])
	_, err := chainFrom(index.Position{})
	if broken, ok := errors.AsType[*BrokenError](err); !ok || broken.Seq != 3 || !fault.Is(err) {
		t.Errorf("with both copies gone: %v", err)
	}
}
