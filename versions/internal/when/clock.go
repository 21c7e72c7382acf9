package when

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// clock is a time of day as it was written.
type clock struct {
	given                          bool
	hour, minute, second, fraction string
	half                           string // a or p
	offset, zone                   string // as in +02:00, and cest
}

const zonePattern = `(?: ?(?:utc|gmt)?([+-]\d\d?(?::?\d\d)?))?(?: ?(z|ut|utc|gmt|[a-z]{1,3}[sde]?t|ms[kd]|wib|wita)\b)?(?: |,|$)`

// Each pattern has the same groups: what comes before, then the fields of clock.
var (
	clockPatterns = []func() *regexp.Regexp{
		lazy(`(^|[ ,_]|\dt)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])\.?m\.?)?` + zonePattern),
		lazy(`(^|[ ,])(\d\d?)(?:\.(\d\d))?()() ?([ap])\.?m\.?` + zonePattern),
		lazy(`(\d[t_])(\d\d)-?(\d\d)(?:-?(\d\d)(?:[.,](\d+))?)?()` + zonePattern),
	}
	lastOffset = lazy(` ([+-]\d{4})$`) // as git writes it, after the year
)

// cutClock takes the time of day out of a text.
func cutClock(s string) (clock, string) {
	for _, pattern := range clockPatterns {
		m := pattern().FindStringSubmatch(s)
		if m == nil {
			continue
		}
		c := clock{given: true, hour: m[2], minute: m[3], second: m[4], fraction: m[5], half: m[6], offset: m[7], zone: m[8]}
		keep := strings.TrimRight(m[1], "t_")
		if _, isDate := months[c.zone]; isDate || c.zone == "sat" {
			keep, c.zone = keep+" "+c.zone, ""
		}
		at := pattern().FindStringIndex(s)
		rest := strings.TrimSpace(s[:at[0]] + keep + " " + s[at[1]:])
		if late := lastOffset().FindStringSubmatch(rest); late != nil && c.offset == "" {
			c.offset, rest = late[1], strings.TrimSuffix(rest, late[0])
		}
		return c, rest
	}
	return clock{}, s
}

// on puts the time on a day. A zone's abbreviation is known only if it is local's.
func (c clock) on(day time.Time, local *time.Location) (Moment, error) {
	hour, minute, second := number(c.hour), number(c.minute), number(c.second)
	if hour > 23 || minute > 59 || second > 59 || c.half != "" && (hour == 0 || hour > 12) {
		return Moment{}, errors.New("there is no such time of day; write one from 00:00 to 23:59:59")
	}
	if c.half != "" {
		if hour %= 12; c.half == "p" {
			hour += 12
		}
	}
	in := func(loc *time.Location) time.Time {
		return time.Date(day.Year(), day.Month(), day.Day(), hour, minute, second, number((c.fraction + "000000000")[:9]), loc)
	}
	switch {
	case c.offset != "":
		offset, err := parseOffset(c.offset)
		return Moment{Instant, in(time.FixedZone("", offset))}, err
	case c.zone == "":
		return Moment{Wall, in(time.UTC)}, nil
	case c.zone == "z" || c.zone == "ut" || c.zone == "utc" || c.zone == "gmt":
		return Moment{Instant, in(time.UTC)}, nil
	}
	// The name tells the two readings of a repeated hour apart.
	for _, shift := range []time.Duration{0, -time.Hour, time.Hour} {
		if name, offset := in(local).Add(shift).Zone(); strings.EqualFold(name, c.zone) {
			return Moment{Instant, in(time.FixedZone(name, offset))}, nil
		}
	}
	return Moment{}, fmt.Errorf("the zone %s is not this machine's, and such names are ambiguous; write an offset such as +02:00", strings.ToUpper(c.zone))
}

func parseOffset(text string) (int, error) {
	hours, minutes, colon := strings.Cut(text[1:], ":")
	if !colon && len(hours) > 2 {
		hours, minutes = hours[:len(hours)-2], hours[len(hours)-2:]
	}
	if number(hours) > 23 || number(minutes) > 59 {
		return 0, fmt.Errorf("no zone has the offset %s", text)
	}
	offset := number(hours)*3600 + number(minutes)*60
	if text[0] == '-' {
		offset = -offset
	}
	return offset, nil
}
