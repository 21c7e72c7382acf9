package copies

import (
	"errors"
	"strings"
	"testing"
	"time"
)

var now = time.Date(2020, 6, 1, 12, 0, 0, 0, time.FixedZone("", 3600))

func TestDatesInNames(t *testing.T) {
	mtime := time.Date(2015, 5, 5, 4, 5, 6, 0, time.UTC)
	for name, want := range map[string]string{
		"2009-07-21":                           "2009-07-21T00:00:00+01:00",
		"2009-07-21_143005":                    "2009-07-21T14:30:05+01:00", // a yesterfs mount
		"20090721-143005-123":                  "2009-07-21T14:30:05+01:00", // Back In Time
		"20090721-143005":                      "2009-07-21T14:30:05+01:00", // kopia
		"2009-07-21_14-30-05":                  "2009-07-21T14:30:05+01:00", // Timeshift
		"2009-07-21-143005":                    "2009-07-21T14:30:05+01:00",
		"20090721143005":                       "2009-07-21T14:30:05+01:00",
		"2009-07-21T14:30:05-08:00":            "2009-07-21T14:30:05-08:00", // restic
		"2009-07-21T14:30:05Z-1":               "2009-07-21T15:30:05+01:00",
		"2009-07-21T14-30-05+05-30.diff.gz":    "2009-07-21T14:30:05+05:30", // rdiff-backup
		"web01-2009-07-21T14:30:05.123456":     "2009-07-21T14:30:05+01:00", // borg
		"web-01-2009-07-21T14:30:05":           "2009-07-21T14:30:05+01:00",
		"10-0-0-12-2009-07-21":                 "2009-07-21T00:00:00+01:00",
		"zfs-auto-snap_daily-2009-07-21-1430":  "2009-07-21T14:30:00+01:00",
		"autosnap_2009-07-21_14:30:05_monthly": "2009-07-21T14:30:05+01:00",
		"@GMT-2009.07.21-14.30.05":             "2009-07-21T15:30:05+01:00",
		"home.20090721T1430-0500":              "2009-07-21T14:30:00-05:00",
		"backup 21.07.2009":                    "2009-07-21T00:00:00+01:00",
		"Laptop 21 July 2009":                  "2009-07-21T00:00:00+01:00",
		"Jul 21, 2009":                         "2009-07-21T00:00:00+01:00",
		"2009-07-21.1":                         "2009-07-21T00:00:00+01:00",
		"daily.0":                              "2015-05-05T05:05:06+01:00",
		"alpha.12":                             "2015-05-05T05:05:06+01:00",

		"03-04-2009":               "ambiguous",
		"old_09-07-21":             "ambiguous",
		"2009-07-21_to_2009-08-01": "ambiguous",
		"2009-07-21 02.30.05 PM":   "24-hour",
		"2009-07-21_2am":           "24-hour",
		"2009-02-30":               "has no day 30",
		"photos.2009":              "no date",
		"yesterday":                "no date",
		"v1.2":                     "no date",
		"2009":                     "no date",
		"4f2009072199":             "no date",
	} {
		at, _, err := dateOf(name, mtime, now)
		if got := at.Format(time.RFC3339); err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %s, %v; want %s", name, got, err, want)
		}
	}
}

func FuzzDateOf(f *testing.F) {
	f.Add("host-2009-07-21T14:30:05+02:00")
	f.Add("daily.3")
	f.Fuzz(func(t *testing.T, name string) {
		at, how, err := dateOf(name, now, now)
		if err == nil && how.series == "" && (at.Year() < 1899 || at.Year() > 2100) {
			t.Errorf("%q gives %v", name, at)
		}
		if !strings.ContainsAny(name, "0123456789") && !errors.Is(err, errUndated) {
			t.Errorf("%q has no digit, and gives %v, %v", name, at, err)
		}
	})
}
