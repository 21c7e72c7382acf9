package versions_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions"
)

func TestResolveTakesNamesAndTimes(t *testing.T) {
	tr := newTrail(t)
	first, second, third := tr.backup(), tr.backup(), tr.backup()
	tr.must(tr.store.SetCheckpoint(t.Context(), "before-upgrade", first.Number))
	now := time.Date(2009, 7, 4, 1, 0, 0, 0, time.FixedZone("", 13*3600))
	for text, want := range map[string]versions.Point{
		"latest": third, " Latest/": third, second.Name: second, "points/" + second.Name + "/": second, "before-upgrade": first,
		"2 July 2009": second, "2009-07-02 11:59": first, "2009-07-02T13:00:00+02:00": first, "yesterday": third, "1d": second,
	} {
		if got, err := tr.store.Resolve(t.Context(), text, now); err != nil || got.Name != want.Name {
			t.Errorf("%q gives %s, %v; want %s", text, got.Name, err, want.Name)
		}
	}
	for _, c := range []struct {
		text, says string
		class      error
	}{
		{"2009-06-30", first.Name, versions.ErrNoPoint},
		{"2009-07-02_130000", third.Name, versions.ErrNoPoint},
		{"before-update", `"before-upgrade"`, versions.ErrNoPoint},
		{"02/07/2009", "ambiguous", versions.ErrBadArgument},
	} {
		if _, err := tr.store.Resolve(t.Context(), c.text, now); !errors.Is(err, c.class) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%q gives %v", c.text, err)
		}
	}
}
