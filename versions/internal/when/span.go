package when

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

const (
	day   = 24 * time.Hour
	month = 30 * day
	year  = 365 * day
)

var units = func() map[string]time.Duration {
	units := map[string]time.Duration{}
	for names, length := range map[string]time.Duration{
		"s sec secs second seconds": time.Second, "min mins minute minutes": time.Minute, "h hr hrs hour hours": time.Hour,
		"d day days": day, "w wk wks week weeks": 7 * day, "mo mos month months": month, "y yr yrs year years": year,
	} {
		for name := range strings.FieldsSeq(names) {
			units[name] = length
		}
	}
	return units
}()

var (
	spanPart = lazy(`^(?:(\d+)(?:\.(\d{1,2}))? ?|(an?) )([a-z]+)(?:,? (?:and )?)?`)

	errNoSpan = errors.New("write a number and a unit, as in 90min, 36h, 3d, 2w, 6mo or 1y")
)

// ParseSpan reads a length of time such as 36h, 1h30m or "2 weeks". A month is
// 30 days and a year 365.
func ParseSpan(text string) (time.Duration, error) {
	span, err := parseSpan(tidy(text))
	if err != nil {
		return 0, fmt.Errorf("cannot read %s as a span of time: %w", quote(text), err)
	}
	return span, nil
}

func parseSpan(s string) (time.Duration, error) {
	var parts [][]string
	for s != "" || parts == nil {
		m := spanPart().FindStringSubmatch(s)
		if m == nil || units[m[4]] == 0 && m[4] != "m" {
			return 0, errNoSpan
		}
		parts, s = append(parts, m), s[len(m[0]):]
	}
	unitAt := func(i int) time.Duration {
		if i < 0 || i >= len(parts) {
			return 0
		}
		return units[parts[i][4]]
	}
	var total time.Duration
	for i, m := range parts {
		unit := unitAt(i)
		if unit == 0 {
			if unit = letterM(unitAt(i-1), unitAt(i+1)); unit == 0 {
				return 0, fmt.Errorf("m is ambiguous: write %[1]smin for minutes or %[1]smo for months", m[1])
			}
		}
		count := time.Duration(number(m[1]))
		if m[3] != "" {
			count = 1
		}
		if count >= (math.MaxInt64-total)/unit {
			return 0, errors.New("it is longer than 290 years")
		}
		total += count*unit + unit/100*time.Duration(number((m[2] + "00")[:2]))
	}
	return total, nil
}

// letterM tells from its neighbours whether m is minutes or months. Backup tools
// disagree, and a wrong guess could have prune remove half a year.
func letterM(before, after time.Duration) time.Duration {
	switch {
	case before == time.Hour || before == day:
		return time.Minute
	case before == year || after >= time.Hour:
		return month
	case after == time.Second:
		return time.Minute
	}
	return 0
}
