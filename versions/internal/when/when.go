// Package when reads dates, times and spans as people type them, and refuses
// those that could mean two things.
//
//	m, err := when.Parse("Jul 21, 2009 2:30 pm", time.Now())
//	i := m.Select(points)
package when

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxText is longer than any date.
const maxText = 200

// Kind says how much of a moment was given.
type Kind int

const (
	// Day is a date alone.
	Day Kind = iota
	// Wall is a date and a time, on a clock whose zone was not given.
	Wall
	// Instant is the same moment everywhere.
	Instant
)

// Moment is what a text names.
type Moment struct {
	Kind Kind
	// Time is the instant; for a Day or a Wall, the clock's reading as if in UTC.
	Time time.Time
}

// In returns the moment as an instant, taking a missing zone to be loc and a
// missing time to be the start of the day.
func (m Moment) In(loc *time.Location) time.Time {
	if m.Kind == Instant {
		return m.Time
	}
	w := m.Time
	t := time.Date(w.Year(), w.Month(), w.Day(), w.Hour(), w.Minute(), w.Second(), w.Nanosecond(), loc)
	// Where summer time skips this reading, go forward, so as to stay in the day.
	return t.Add(max(0, w.Sub(wall(t))))
}

// wall returns the reading of t's own clock, as if in UTC.
func wall(t time.Time) time.Time {
	_, offset := t.Zone()
	return t.UTC().Add(time.Duration(offset) * time.Second)
}

// ErrUnreadable is matched by the error for a text that is no time at all, as
// against one that is ambiguous or impossible.
var ErrUnreadable = errors.New("write a date such as 2009-07-21 or '21 July 2009', a time such as '2009-07-21 14:30', yesterday, or an age such as 3d")

// Parse reads a date, a time or an age. Words such as yesterday count from now.
func Parse(text string, now time.Time) (Moment, error) {
	m, err := parse(tidy(text), now)
	if err == nil && (m.Time.Year() < 1000 || m.Time.Year() > 9999) {
		err = errors.New("the year is not between 1000 and 9999")
	}
	if err != nil {
		return Moment{}, fmt.Errorf("cannot read %s as a time: %w", quote(text), err)
	}
	return m, nil
}

// IsTime reports whether text reads as a time, even an ambiguous or impossible one.
func IsTime(text string) bool {
	_, err := parse(tidy(text), time.Now())
	return !errors.Is(err, ErrUnreadable)
}

// lazy compiles a pattern on first use, and not at every start of the program.
func lazy(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}

var (
	unixSeconds = lazy(`^@(-?\d{1,12})$`)
	pointName   = lazy(`^(\d{4}-\d\d-\d\d_\d{6})(?:_\d+)?$`)
)

// IsPointName reports whether text has the form of a point's name.
func IsPointName(text string) bool { return pointName().MatchString(text) }

func parse(s string, now time.Time) (Moment, error) {
	if s == "now" {
		return Moment{Instant, now}, nil
	}
	if m := unixSeconds().FindStringSubmatch(s); m != nil {
		seconds, _ := strconv.ParseInt(m[1], 10, 64) // twelve digits fit
		return Moment{Instant, time.Unix(seconds, 0).In(now.Location())}, nil
	}
	if unit, ok := strings.CutPrefix(s, "last "); ok && slices.Contains([]string{"hour", "week", "month", "year"}, unit) {
		return Moment{Instant, now.Add(-units[unit])}, nil
	}
	if age, err := parseSpan(strings.TrimSuffix(s, " ago")); !errors.Is(err, errNoSpan) {
		return Moment{Instant, now.Add(-age)}, err
	}
	if m := pointName().FindStringSubmatch(s); m != nil {
		s = m[1]
	}
	c, rest := cutClock(s)
	if c.given && rest == "" {
		rest = "today"
	}
	day, err := parseDate(rest, now)
	if err != nil || !c.given {
		return Moment{Day, day}, err
	}
	return c.on(day, now.Location())
}

// tidy undoes what keyboards, documents and the clipboard do to a text.
func tidy(text string) string {
	if len(text) > maxText {
		return ""
	}
	s := strings.Map(func(r rune) rune {
		switch {
		case unicode.Is(unicode.Cf, r):
			return -1
		case unicode.Is(unicode.Pd, r) || r == '−':
			return '-'
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(text))
	return strings.Trim(strings.Join(strings.Fields(s), " "), ` "'“”‘’`)
}

func quote(text string) string {
	if len(text) > maxText {
		text = text[:40] + "..."
	}
	return strconv.Quote(text)
}

// number reads digits that a pattern has already bounded. No digits are 0.
func number(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
