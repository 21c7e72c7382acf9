package versions_test

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions"
)

// changeLog is the last changes on one line, with a star for an edit.
func (tr *trail) changeLog() string {
	var lines []string
	for _, c := range tr.lastChanges() {
		lines = append(lines, tr.line(c))
	}
	return strings.Join(lines, "; ")
}

func TestRenamesAreRecognisedWhetherOrNotInodesLast(t *testing.T) {
	a, b, fresh := trailText(1), trailText(2), trailText(9)
	for _, c := range []struct {
		name   string
		change func(*trail)
		want   string
	}{
		{"nothing", func(*trail) {}, ""},
		{"rename", func(tr *trail) { tr.move("a", "z") }, "R a -> z"},
		{"rename and edit", func(tr *trail) { tr.move("a", "z"); tr.write("z", "top\n"+a) }, "R a -> z*"},
		{"rename and save", func(tr *trail) { tr.move("a", "d/z"); tr.save("d/z", a+"end\n") }, "R a -> d/z*"},
		{"save", func(tr *trail) { tr.save("a", fresh) }, "U a*"},
		{"reused inode", func(tr *trail) { tr.remove("a"); tr.write("z", fresh) }, "D a; N z"},
		{"copy", func(tr *trail) { tr.write("z", a) }, "N z"},
		{"copy, then edit the original", func(tr *trail) { tr.write("z", a); tr.write("a", a+"end\n") }, "U a*; N z"},
		{"rename over another", func(tr *trail) { tr.move("a", "b") }, "D b; R a -> b"},
		{"rename over another, and save", func(tr *trail) { tr.move("a", "b"); tr.save("b", a+"end\n") }, "D b; R a -> b*"},
		{"two files written anew", func(tr *trail) { tr.save("a", fresh); tr.save("b", trailText(10)) }, "U a*; U b*"},
		{"swap", func(tr *trail) { tr.swap("a", "b") }, "R b -> a; R a -> b"},
		{"swap and edit", func(tr *trail) { tr.swap("a", "b"); tr.save("a", b+"end\n"); tr.save("b", a+"end\n") }, "R b -> a*; R a -> b*"},
		{"rotation", func(tr *trail) { tr.move("b", "c"); tr.move("a", "b"); tr.write("a", fresh) }, "N a; R a -> b; R b -> c"},
		{
			"rotation of a log that grew",
			func(tr *trail) { tr.write("a", a+"end\n"); tr.move("b", "c"); tr.move("a", "b"); tr.write("a", "") },
			"N a; R a -> b*; R b -> c",
		},
		{"symlink", func(tr *trail) { tr.move("link", "d/link") }, "R link -> d/link"},
		{"folder", func(tr *trail) { tr.move("d", "e/m") }, "R d -> e/m"},
		{"folder and an edit in it", func(tr *trail) { tr.move("d", "m"); tr.save("m/1", fresh) }, "R d -> m; U m/1*"},
		{"folder and a deletion in it", func(tr *trail) { tr.move("d", "m"); tr.remove("m/1") }, "D d/1; R d -> m"},
		{"folders swapped", func(tr *trail) { tr.swap("d", "e") }, "R e -> d; R d -> e"},
		{"folder into a new one of its name", func(tr *trail) { tr.move("d", "m"); tr.move("m", "d/old") }, "N d; R d -> d/old"},
		{"folder deleted", func(tr *trail) { tr.remove("d/sub") }, "D d/sub; D d/sub/3"},
		{"folder made", func(tr *trail) { tr.write("n/1", fresh) }, "N n; N n/1"},
		{"type", func(tr *trail) { tr.remove("a"); tr.write("a/1", fresh) }, "D a; N a; N a/1"},
		{"mode", func(tr *trail) { tr.must(errors.Join(os.Chmod(tr.path("a"), 0o600), os.Chmod(tr.source, 0o700))) }, "U .; U a"},
		{"folder's mtime", func(tr *trail) { tr.must(os.Chtimes(tr.path("d"), time.Time{}, time.Unix(5, 0))) }, ""},
	} {
		for _, inodes := range []string{"kept", "all new", "all new the day before"} {
			t.Run(c.name+", inodes "+inodes, func(t *testing.T) {
				t.Parallel()
				tr := newTrail(t)
				for i, name := range []string{"a", "b", "d/1", "d/2", "d/sub/3", "e/1", "e/4", "steady"} {
					tr.write(name, trailText(uint64(i+1)))
				}
				tr.must(os.Symlink("a", tr.path("link")))
				if tr.backup(); inodes == "all new the day before" {
					tr.renumber()
					tr.backup()
				}
				if c.change(tr); inodes == "all new" {
					tr.renumber()
				}
				tr.backup()
				tr.same(c.want, tr.changeLog())
			})
		}
	}
}

func TestChangesBackwardsFromNothingAndToNoPoint(t *testing.T) {
	tr := newTrail(t)
	tr.write("d/a", trailText(1))
	first := tr.backup()
	tr.move("d/a", "b")
	tr.write("c", trailText(2))
	second := tr.backup()
	tr.points = []versions.Point{second, first}
	tr.same("D c; R b -> d/a", tr.changeLog())
	tr.points = []versions.Point{{}, first}
	tr.same("N d; N d/a", tr.changeLog())
	if _, err := tr.store.Changes(t.Context(), first.Number, 99); !errors.Is(err, versions.ErrNoPoint) {
		t.Errorf("got %v", err)
	}
}
