package trash

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAnyNameIsRecordedAndSyncedInTheTrash(t *testing.T) {
	home := t.TempDir()
	t.Setenv("XDG_DATA_HOME", home+"/data")
	var synced []string
	sync := syncFile
	syncFile = func(path string) error { synced = append(synced, path); return sync(path) }
	defer func() { syncFile = sync }()
	long := strings.Repeat("é", 125) + ".txt"
	for _, c := range [][2]string{{"a b%\n\xff.txt", "a%20b%25%0A%FF.txt"}, {long, strings.Repeat("%C3%A9", 125) + ".txt"}} {
		places := map[string]string{}
		for _, content := range []string{"first", "second"} {
			path := filepath.Join(home, c[0])
			if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
			synced = nil
			place, inTrash, err := Put(path, time.Date(2009, 7, 21, 14, 30, 0, 0, time.UTC))
			record, _ := os.ReadFile(home + "/data/Trash/info/" + filepath.Base(place) + ".trashinfo")
			if want := "[Trash Info]\nPath=" + home + "/" + c[1] + "\nDeletionDate=2009-07-21T14:30:00\n"; err != nil || !inTrash || string(record) != want {
				t.Fatalf("%q went to %q with %q: %v", path, place, record, err)
			}
			for _, needed := range []string{path, home + "/data/Trash/files", home + "/data/Trash/info", home + "/data/Trash", home + "/data", home} {
				if !slices.Contains(synced, needed) {
					t.Errorf("%q was not synced", needed)
				}
			}
			places[content] = place
		}
		for want, place := range places {
			if got, err := os.ReadFile(place); string(got) != want {
				t.Errorf("%q holds %q, %v", place, got, err)
			}
		}
	}
}
