package mountpoint

import (
	"fmt"
	"strings"
	"testing"
)

func FuzzTableGivesBackAnyPath(f *testing.F) {
	for _, path := range []string{"/mnt", "/a - b", "/new\nline\t", `/back\040slash\`, "/\xff "} {
		f.Add(path)
	}
	escape := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace
	f.Fuzz(func(t *testing.T, path string) {
		parseTable(path)
		path = "/" + path
		table := fmt.Sprintf("36 25 0:51 / %s ro shared:7 - fuse.yesterfs %[1]s ro,user_id=0\n", escape(path))
		want := Mount{Dir: path, Device: "0:51", Type: fsType, Source: path}
		if got := parseTable(table); len(got) != 1 || got[0] != want {
			t.Errorf("%q gives %q", table, got)
		}
	})
}
