package copies

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/when"
)

// dating says how a copy got its date.
type dating struct {
	dayOnly bool
	series  string // of a rotating name: "daily" for daily.3
	turn    int    // and its number, which is higher for an older copy
}

var errUndated = errors.New("its name holds no date")

func lazy(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

const (
	month = `(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*`
	// The groups are the hour, the minute, the second and the zone.
	clock = `(?:(?:[-_.@t ]|[-_ ]at[-_ ]|--|__)?([01]\d|2[0-3])(?:[-_.:h]?([0-5]\d)(?:[-_.:m]?([0-5]\d)(?:[.,]\d+)?)?)?(z|\+\d\d[:-]?\d\d|-\d\d[:-]\d\d|-[01]\d[034][05])?)?`
)

var (
	// The first group of each is the date, which package when then judges.
	yearFirst = lazy(`(?:^|\D)((?:19|20)\d\d(?:[01]\d[0-3]\d|[-_. ](?:\d\d?|` + month + `)[-_. ]\d\d?))` + clock + `(?:\D|$)`)
	yearLast  = lazy(`(?:^|\D)(\d\d?[-_.]\d\d?[-_.](?:19|20)?\d\d|` +
		`(?:\d\d?[-_. ]*` + month + `|` + month + `[-_. ]*\d\d?)[-_., ]+(?:19|20)\d\d)` + clock + `(?:\D|$)`)
	universal = lazy(`(?:^|[^a-z])(?:utc|gmt)(?:[^a-z+]|$)`)
	halfDay   = lazy(`\d[-_ .]?[ap]\.?m(?:[^a-z]|$)`)
	rotating  = lazy(`^(.*[^\d.])\.(\d{1,4})$`)
)

// dateOf returns the time in a folder's name or, for a rotating name, its mtime.
func dateOf(name string, mtime, now time.Time) (time.Time, dating, error) {
	name = strings.ToLower(name)
	found := yearFirst().FindAllStringSubmatch(name, 2)
	if len(found) == 0 {
		found = yearLast().FindAllStringSubmatch(name, 2)
	}
	if len(found) == 0 {
		if m := rotating().FindStringSubmatch(name); m != nil {
			// A number that may be a year is no turn, and its folder's mtime means nothing.
			if turn, _ := strconv.Atoi(m[2]); turn < 1900 {
				return mtime.In(now.Location()), dating{series: m[1], turn: turn}, nil
			}
		}
		return time.Time{}, dating{}, errUndated
	}
	if len(found) > 1 {
		return time.Time{}, dating{}, errors.New("its name holds two dates, which is ambiguous")
	}
	if halfDay().MatchString(name) {
		return time.Time{}, dating{}, errors.New("its name has am or pm, and only a 24-hour time is understood")
	}
	text, hour, minute, second, zone := found[0][1], found[0][2], found[0][3], found[0][4], found[0][5]
	if len(zone) > 1 {
		zone = zone[:3] + ":" + zone[len(zone)-2:]
	} else if universal().MatchString(name) {
		zone = "z"
	}
	if hour != "" {
		text += " " + hour + ":" + cmp.Or(minute, "00") + ":" + cmp.Or(second, "00") + zone
	}
	m, err := when.Parse(text, now)
	at := m.In(now.Location())
	if zone == "z" { // It says nothing of the place, and a point's day is a local one.
		at = at.In(now.Location())
	}
	return at, dating{dayOnly: hour == ""}, err
}
