package versions

import (
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// The stores under testdata/release2 are frozen too. Each began as a copy of testdata/format1/plain,
// and so holds its points; "parity" has a backup on top of them.
func TestStoresOfTheSecondReleaseOpenWhole(t *testing.T) {
	listing, err := os.ReadFile("testdata/format1/points.txt")
	if err != nil {
		t.Fatal(err)
	}
	const copied = 5
	for name, count := range map[string]int{"parity": copied + 1, "forward": copied, "forward-encrypted": copied, "ballots": copied} {
		t.Run(name, func(t *testing.T) {
			r := newHandRig(t)
			r.opts.Password = func() ([]byte, error) { return []byte("format two"), nil }
			if frozen := os.DirFS("testdata/release2/" + name); name == "ballots" {
				r.location = upload(t, frozen)
			} else {
				r.must(os.CopyFS(r.location, frozen))
			}
			var points []Point
			r.with(func(s *Store) {
				points, err = s.Points(r.ctx)
				r.must(err)
				checkFrozen(t, s, points[:copied], strings.Split(strings.TrimSpace(string(listing)), "\n"))
			})
			r.expectClean(count)
			r.must(r.tryPrune(points[1].Name))
			r.expectClean(count - 1)
		})
	}
}

func TestFrozenParityStillMends(t *testing.T) {
	r := newHandRig(t)
	r.must(os.CopyFS(r.location, os.DirFS("testdata/release2/parity")))
	largest := r.location + "/packs/119e6ba863f525ed330637699bee620e"
	data, err := os.ReadFile(largest)
	r.must(err)
	clear(data[4096:8192])
	r.must(os.WriteFile(largest, data, 0o600))
	if result := r.verify(); result.Mendable != 1 || len(result.Losses) > 0 {
		t.Errorf("verify gives %+v; want one mendable pack", result)
	}
}

// upload puts a store into a new bucket that has no conditional writes, and returns its location.
func upload(t *testing.T, store fs.FS) string {
	server := s3test.New(t)
	server.SetQuirks(s3test.Quirks{RefuseConditions: true})
	err := fs.WalkDir(store, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(store, path)
		server.SetObject("store/"+path, append([]byte{}, data...))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return server.URL("store")
}
