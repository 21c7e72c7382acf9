package integration

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

// backupOn makes a point in July 2009, and returns by how much the store's data and its log grew.
func (e recovery) backupOn(day int) (packs, log int64) {
	e.t.Helper()
	size := func(name string) int64 {
		if _, err := os.Stat(e.Path("store", name)); err != nil {
			return 0
		}
		return harness.TreeSize(e.t, e.Path("store", name))
	}
	packs, log = size("packs"), size("log")
	e.MustRun("backup", "src", "store", "--at", fmt.Sprint(day, " July 2009"))
	return size("packs") - packs, size("log") - log
}

func (e recovery) move(from, to string) { e.Must(os.Rename(e.Path("src", from), e.Path("src", to))) }

func (e recovery) historyHolds(mount *harness.Mount, path string, want harness.Tree) {
	e.t.Helper()
	got := harness.ReadTree(e.t, mount.Path("history", path))
	for name, content := range want {
		if got[name] != content || len(got) != len(want) {
			e.t.Errorf("history/%s has %d names, and lacks %s or has it wrong", path, len(got), name)
		}
	}
}

func TestHistoryFollowsRotatedLogsThatAreNotStoredAgain(t *testing.T) {
	older, old := harness.Random(1, 300_000), harness.Random(2, 300_000)
	e := newRecovery(t, harness.Tree{"log.1": older, "log": old})
	e.backupOn(20)
	e.move("log.1", "log.2")
	e.move("log", "log.1")
	harness.WriteTree(t, e.Path("src"), harness.Tree{"log": ""})
	if packs, _ := e.backupOn(21); packs != 0 {
		t.Errorf("the rotation stored %d bytes", packs)
	}
	e.expect("changes", "N log\nR log -> log.1\nR log.1 -> log.2\n", e.MustRun("changes", "store").Stdout)
	mount := e.Mount("store")
	e.historyHolds(mount, "log.2", harness.Tree{"log.2009-07-20_000000.2": older})
	e.historyHolds(mount, "log.1", harness.Tree{"log.2009-07-20_000000.1": older, "log.2009-07-20_000000~2.1": old})
	e.historyHolds(mount, "log", harness.Tree{"log.2009-07-20_000000": old, "log.2009-07-21_000000": ""})
}

func TestHistoryShowsBothVersionsOfALargeFileRenamedAndEdited(t *testing.T) {
	first := harness.Random(3, 20<<20)
	second := "a new start" + first[:7<<20] + harness.Random(4, 5000) + first[7<<20:]
	e := newRecovery(t, harness.Tree{"draft.odt": first})
	e.backupOn(20)
	before := harness.TreeSize(t, e.Path("store"))
	harness.WriteTree(t, e.Path("src"), harness.Tree{"report.odt": second})
	e.Must(os.Remove(e.Path("src/draft.odt")))
	e.backupOn(21)
	if grown := harness.TreeSize(t, e.Path("store")) - before; grown >= 1_000_000 {
		t.Errorf("the store grew by %d bytes", grown)
	}
	e.historyHolds(e.Mount("store"), "report.odt", harness.Tree{"report.2009-07-20_000000.odt": first, "report.2009-07-21_000000.odt": second})
}

func TestHistoryOfAMovedFolderIsOneRecordAndOneLine(t *testing.T) {
	tree := harness.Tree{}
	for i := range 1000 {
		tree[fmt.Sprintf("photos/%d/%d.jpg", i%10, i)] = fmt.Sprint("photo ", i)
	}
	e := newRecovery(t, tree)
	e.backupOn(19)
	_, unchanged := e.backupOn(20)
	e.move("photos", "pictures")
	if packs, log := e.backupOn(21); packs != 0 || log > unchanged+500 {
		t.Errorf("the move took %d bytes of data and %d of log, against %d for no change", packs, log, unchanged)
	}
	e.expect("changes", "R photos -> pictures\n", e.MustRun("changes", "store").Stdout)
	e.expect("changes backwards", "R pictures -> photos\n", e.MustRun("changes", "store", "latest", "2009-07-19").Stdout)
	mount := e.Mount("store")
	for _, folder := range []string{"photos", "pictures"} {
		e.historyHolds(mount, folder+"/7/17.jpg", harness.Tree{"17.2009-07-19_000000.jpg": "photo 17"})
	}
}

func TestHistoryLeadsFromHalfANameToALostFileAcrossAPrune(t *testing.T) {
	text := harness.Random(5, 4000)
	e := newRecovery(t, harness.Tree{"letters/draft.txt": text, "other": "stays"})
	e.backupOn(18)
	e.move("letters/draft.txt", "letters/interim.txt")
	e.backupOn(19)
	e.move("letters/interim.txt", "letters/Offer.txt")
	harness.WriteTree(t, e.Path("src"), harness.Tree{"letters/Offer.txt": text + "signed"})
	e.backupOn(20)
	e.Must(os.RemoveAll(e.Path("src/letters")))
	e.backupOn(21)
	e.MustRun("prune", "store", "--point", "2009-07-19_000000")

	e.expect("find", "2009-07-20_000000 2009-07-20_000000 gone letters/Offer.txt",
		strings.Join(strings.Fields(e.MustRun("find", "store", "-i", "*offer*").Stdout), " "))
	e.expect("the pruned name", "", e.MustRun("find", "store", "interim*").Stdout)
	history := e.MustRun("history", "store", e.Path("src/letters/Offer.txt")).Stdout
	if !regexp.MustCompile(`^2009-07-18.*new.*\n2009-07-20.*letters/draft.txt -> letters/Offer.txt.*edited.*\n2009-07-21.*deleted.*\n$`).MatchString(history) {
		t.Errorf("the history is:\n%s", history)
	}
	e.MustRun("restore", "store", "Jul 20, 2009", "src", "src/letters/Offer.txt")
	e.expect("the file", text+"signed", harness.ReadFile(t, e.Path("src/letters/Offer.txt")))
}
