package schedule

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"time"
)

// calendarCycle is the number of years after which weekdays and dates repeat.
const calendarCycle = 28

// springForward is a yearly change of the clock that skips some times of one day.
type springForward struct {
	// from and to bound the skipped times in one year, as a clock in UTC would show them.
	from, to time.Time
	// The change falls on the same weekday between these days of the month.
	firstDay, lastDay int
}

// springsForward returns the changes that a zone will have, by its present rules.
func springsForward(now time.Time) (changes []*springForward) {
	byRule := map[string]*springForward{}
	for at := now; ; {
		_, before := at.Zone()
		if _, at = at.ZoneBounds(); at.IsZero() || at.Year() > now.Year()+calendarCycle {
			return changes
		}
		_, after := at.Zone()
		if after <= before {
			// At the end of a leap year ZoneBounds can name an end that has passed already.
			at = at.Add(25 * time.Hour)
			continue
		}
		from, to := at.UTC().Add(time.Duration(before)*time.Second), at.UTC().Add(time.Duration(after)*time.Second)
		rule := to.Format("Mon 01 15:04")
		change := byRule[rule]
		if change == nil {
			change = &springForward{from, to, to.Day(), to.Day()}
			byRule[rule], changes = change, append(changes, change)
		}
		change.firstDay, change.lastDay = min(change.firstDay, to.Day()), max(change.lastDay, to.Day())
	}
}

// makeUps returns systemd calendars for the first moment after each change of the
// clock that skips a run. systemd leaves such a run out, where cron makes up for it.
func (c Calendar) makeUps(ctx context.Context, now time.Time) (calendars []string) {
	for _, change := range springsForward(now) {
		if c.fallsBetween(ctx, change.from, change.to) {
			calendars = append(calendars, fmt.Sprintf("%s-%02d..%02d %s",
				change.to.Format("Mon *-01"), change.firstDay, change.lastDay, change.to.Format(time.TimeOnly)))
		}
	}
	return calendars
}

// fallsBetween reports whether a run is due from one time of the clock to before another.
func (c Calendar) fallsBetween(ctx context.Context, from, to time.Time) bool {
	if daily, err := time.Parse(dailyLayout, c.systemd); err == nil {
		due := time.Date(from.Year(), from.Month(), from.Day(), daily.Hour(), daily.Minute(), 0, 0, time.UTC)
		return !due.Before(from) && due.Before(to)
	}
	if c.systemd == "hourly" {
		return false
	}
	cmd := exec.CommandContext(ctx, "systemd-analyze", "calendar", fmt.Sprint("--base-time=@", from.Unix()-1), "--", c.systemd)
	cmd.Env = append(cmd.Environ(), "TZ=UTC")
	output, _ := cmd.Output() // Without an answer there is no match.
	match := regexp.MustCompile(`Next elapse: \w+ (\S+ \S+)`).FindSubmatch(output)
	if match == nil {
		return false
	}
	due, err := time.Parse(time.DateTime, string(match[1]))
	return err == nil && due.Before(to)
}
