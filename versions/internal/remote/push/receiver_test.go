package push

import (
	"bytes"
	"context"
	"io"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/delta"
	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// proposal is a backup as a client would send it.
type proposal struct {
	groups  []group
	head    index.Change
	records index.Change
	unused  []uint64
}

func (p *proposal) messages() (all [][]byte) {
	for _, m := range []message{
		{step: stepChunks, groups: p.groups}, {step: stepPoint, records: p.head.Encode(nil), ids: p.unused},
		{step: stepRecords, records: p.records.Encode(nil)}, {step: stepCommit},
	} {
		all = append(all, wire.Encode(m.fields))
	}
	return all
}

func version(n uint64) []byte { return append(bytes.Repeat([]byte("some words "), 100), byte(n)) }

func folder(dir uint64, name string, id, from uint64) index.Entry {
	return index.Entry{Dir: dir, Name: name, From: from, State: index.State{ID: id, Mode: unix.S_IFDIR, Links: 2}}
}

func contentOf(chunk uint64) index.Content {
	var b index.ContentBuilder
	b.AddChunk(chunk)
	return b.Finish()
}

// honest proposes point n, in which sub/file is chunk n.
func honest(r *repo.Repo, n uint64) *proposal {
	v, _ := r.Acquire(context.Background())
	defer v.Release()
	data := version(n)
	p := &proposal{
		groups: []group{{pieces: []piece{{hash: seal.Plain().Hash(data), data: data}}}},
		head: index.Change{
			Next:   index.Counters{Point: n + 1, File: 4, Chunk: n + 1, Pack: v.Summary().Next.Pack},
			Points: []index.Point{{Number: n, Name: "2009-07-21_00000" + string(rune('0'+n))}},
		},
	}
	p.records.Entries = []index.Entry{{Dir: 2, Name: "file", From: n, State: index.State{ID: 3, Mode: unix.S_IFREG, Size: int64(len(data)), Content: contentOf(n)}}}
	if n == 1 {
		p.records.Entries = append(p.records.Entries, folder(0, "", 1, 1), folder(1, "sub", 2, 1))
	} else {
		p.groups[0].bases, p.groups[0].pieces[0].data = []uint64{n - 1}, delta.Diff(version(n-1), data).Encode(nil)
	}
	return p
}

// submit sends messages to a centre, and returns what the centre made of them.
func submit(r *repo.Repo, messages [][]byte) error {
	ctx := context.Background()
	requests, toCentre := io.Pipe()
	replies, toClient := io.Pipe()
	defer toCentre.Close()
	defer toClient.Close()
	outcome := make(chan error, 1)
	go func() {
		_ = wire.Serve(ctx, requests, toClient, wire.Config{}, func(_ context.Context, _ wire.Op, s *wire.Stream) error {
			reader := read.New(r, 1<<20)
			defer reader.Close()
			_ = s.Receive(ctx, 0, nil)
			outcome <- r.Write(ctx, "test", func(w *repo.Writer) error {
				return Receive(ctx, s, &recode.Recoder{Writer: w, Reader: reader, Cap: recode.DefaultCap})
			})
			return nil
		})
	}()
	conn := wire.Connect(replies, toCentre, wire.Config{})
	defer conn.Close()
	s, err := conn.Open(ctx, 1, nil)
	if err != nil {
		return err
	}
	for _, m := range append(messages, nil) { // the empty one ends a centre that still waits
		_ = s.Send(ctx, func(c *wire.Codec) { c.Fixed(m) })
	}
	return <-outcome
}

// storeOfTwo returns a store with points 1 and 2, in which chunk 1 is a delta.
func storeOfTwo(t testing.TB) *repo.Repo {
	dir := t.TempDir()
	r, err := repo.Create(context.Background(), storage.NewFolder(dir), false, repo.Options{Location: dir, CacheDir: t.TempDir()})
	for n := uint64(1); n <= 2 && err == nil; n++ {
		err = submit(r, honest(r, n).messages())
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Close() })
	return r
}

func position(t testing.TB, r *repo.Repo) index.Position {
	v, err := r.Acquire(context.Background())
	if err != nil {
		t.Fatal(err)
	}
	defer v.Release()
	return v.Position()
}

func TestACentreRefusesAllButASoundNewPoint(t *testing.T) {
	r := storeOfTwo(t)
	before := position(t, r)
	add := func(p *proposal, entries ...index.Entry) { p.records.Entries = append(p.records.Entries, entries...) }
	for _, c := range []struct {
		says  string
		spoil func(*proposal)
	}{
		{"client's hash", func(p *proposal) { p.groups[0].pieces[0].hash[0]++ }},
		{"delta is malformed", func(p *proposal) { p.groups[0].bases = []uint64{2, 2} }},
		{"without its data", func(p *proposal) { p.groups[0].pieces[0].data = nil }},
		{"need not be", func(p *proposal) { p.groups[0].pieces[0].revived = 2 }},
		{"client's hash", func(p *proposal) { p.groups[0].pieces[0].revived = 1 }},
		{"one point", func(p *proposal) { p.head.DropPoints = []uint64{1} }},
		{"one point", func(p *proposal) { p.head.Points = append(p.head.Points, p.head.Points[0]) }},
		{"next ones", func(p *proposal) { p.head.Next.Chunk = index.MaxID }},
		{"next ones", func(p *proposal) { p.head.Next.Pack = index.MaxID }},
		{"next ones", func(p *proposal) { p.head.Next.Point, p.head.Points[0].Number = 10, 9 }},
		{"more numbers", func(p *proposal) { p.head.Next.File = index.MaxID }},
		{"name is taken", func(p *proposal) { p.head.Points[0].Name = "2009-07-21_000001" }},
		{"places only", func(p *proposal) { p.records.DropChunks = []uint64{1} }},
		{"places only", func(p *proposal) { p.records.Checkpoints = []index.Checkpoint{{Name: "kept"}} }},
		{"another point", func(p *proposal) { add(p, folder(1, "planted", 3, 1)) }},
		{"never had", func(p *proposal) { p.records.Places = []index.Place{{ID: 3, Dir: 1, Name: "elsewhere"}} }},
		{"add up", func(p *proposal) { p.records.Entries[0].Size++ }},
		{"not sent", func(p *proposal) { p.records.Entries[0].Content = contentOf(1) }},
		{"not sent", func(p *proposal) { p.unused = []uint64{3} }},
		{"two places", func(p *proposal) { add(p, folder(2, "loop", 2, 3)) }},
		{"one tree", func(p *proposal) { add(p, index.Entry{Dir: 1, Name: "sub", From: 3}) }},
		{"one tree", func(p *proposal) { add(p, index.Entry{Dir: 1, Name: "sub", From: 3}, folder(2, "loop", 2, 3)) }},
		{"too deeply", func(p *proposal) {
			dir := uint64(2)
			for range catalog.MaxDepth {
				add(p, folder(dir, "deep", p.head.Next.File, 3))
				dir, p.head.Next.File = p.head.Next.File, p.head.Next.File+1
			}
		}},
		{"does not fit", func(p *proposal) { add(p, index.Entry{Dir: 1, Name: "absent", From: 3}) }},
	} {
		p := honest(r, 3)
		c.spoil(p)
		if err := submit(r, p.messages()); err == nil || !strings.Contains(err.Error(), c.says) || position(t, r) != before {
			t.Fatalf("got %v, want a refusal that says %q", err, c.says)
		}
	}
	if err := submit(r, honest(r, 3).messages()); err != nil || position(t, r) == before {
		t.Errorf("the honest point: %v", err)
	}
}

func FuzzReceive(f *testing.F) {
	m := honest(storeOfTwo(f), 3).messages()
	f.Add(m[0], m[1], m[2])
	f.Add(wire.Encode((&message{groups: []group{{bases: []uint64{1, 2}, blockSize: minBlock}}}).fields), m[0], m[1])
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		for _, fields := range []wire.Fields{new(Start).fields, leftoverFields(new([]leftover)), signatureFields(new([][]byte))} {
			_ = wire.Decode(a, fields)
		}
		r := storeOfTwo(t)
		_ = submit(r, [][]byte{a, b, c, {byte(stepCommit)}})
		v, err := r.Acquire(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer v.Release()
		reader := read.New(r, 1<<20)
		defer reader.Close()
		for n := uint64(1); n <= 2; n++ {
			e, _, _ := v.Lookup(2, "file", n)
			if data, err := reader.ChunkByID(t.Context(), v.Index, n); err != nil || e.Content != contentOf(n) || !bytes.Equal(data.Bytes, version(n)) {
				t.Errorf("point %d has changed: %v", n, err)
			}
		}
	})
}
