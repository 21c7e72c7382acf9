package when

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

var months, weekdays = func() (map[string]time.Month, map[string]time.Weekday) {
	months := map[string]time.Month{"sept": time.September}
	weekdays := map[string]time.Weekday{"tues": time.Tuesday, "thur": time.Thursday, "thurs": time.Thursday}
	for m := time.January; m <= time.December; m++ {
		name := strings.ToLower(m.String())
		months[name], months[name[:3]] = m, m
	}
	for d := time.Sunday; d <= time.Saturday; d++ {
		name := strings.ToLower(d.String())
		weekdays[name], weekdays[name[:3]] = d, d
	}
	return months, weekdays
}()

var (
	ordinal   = lazy(`(\d)(?:st|nd|rd|th)\b`)
	dateToken = lazy(`\d+|[^\d ,./_年月日-]+`)

	errYear = errors.New("it is ambiguous without a year of four digits; write it as in 2009-07-21")
)

// parseDate returns the start of a day, in UTC.
func parseDate(s string, now time.Time) (time.Time, error) {
	today := wall(now).Truncate(24 * time.Hour)
	words := strings.TrimRight(strings.TrimSuffix(s, " at"), " ,")
	if name, ok := strings.CutPrefix(words, "last "); ok {
		if wanted, ok := weekdays[name]; ok { // On a Tuesday, last Tuesday is a week ago.
			return today.AddDate(0, 0, -1-int(today.Weekday()+6-wanted)%7), nil
		}
	}
	switch words {
	case "today":
		return today, nil
	case "yesterday":
		return today.AddDate(0, 0, -1), nil
	}
	var numbers []string
	var month time.Month
	var weekday string
	for _, token := range dateToken().FindAllString(ordinal().ReplaceAllString(s, "$1"), -1) {
		_, isWeekday := weekdays[token]
		switch {
		case token[0] >= '0' && token[0] <= '9':
			numbers = append(numbers, token)
		case months[token] != 0 && month == 0:
			month = months[token]
		case isWeekday && weekday == "":
			weekday = token
		case token != "of" && token != "at" && token != "the":
			return time.Time{}, ErrUnreadable
		}
	}
	day, err := assemble(numbers, month)
	if err == nil && weekday != "" && weekdays[weekday] != day.Weekday() {
		err = fmt.Errorf("%s is a %s, not a %s", day.Format(time.DateOnly), day.Weekday(), weekdays[weekday])
	}
	return day, err
}

// assemble tells the year, the month and the day apart. Month is 0 unless it was named.
func assemble(numbers []string, month time.Month) (time.Time, error) {
	if month == 0 && len(numbers) == 1 && len(numbers[0]) == 8 {
		n := numbers[0]
		numbers = []string{n[:4], n[4:6], n[6:]}
	}
	var shape string // y for what can only be a year, n for a day or a month
	for _, n := range numbers {
		switch len(n) {
		case 1, 2:
			shape += "n"
		case 4:
			shape += "y"
		default:
			return time.Time{}, ErrUnreadable
		}
	}
	at := func(i int) int { return number(numbers[i]) }
	switch named := month != 0; {
	case named && shape == "ny":
		return date(at(1), int(month), at(0))
	case named && shape == "yn":
		return date(at(0), int(month), at(1))
	case named && (shape == "n" || shape == "nn"):
		return time.Time{}, errYear
	case named:
		return time.Time{}, ErrUnreadable
	case shape == "ynn":
		return date(at(0), at(1), at(2))
	case shape == "nny":
		return eitherOrder(at(2), at(0), at(1))
	case shape == "nnn" && len(numbers[2]) == 2:
		return time.Time{}, errYear
	}
	return time.Time{}, ErrUnreadable
}

// eitherOrder accepts a day and a month if only one order of them makes a date.
func eitherOrder(year, a, b int) (time.Time, error) {
	if a > 12 || a == b {
		return date(year, b, a)
	}
	monthFirst, err := date(year, a, b)
	if dayFirst, other := date(year, b, a); err == nil && other == nil {
		return time.Time{}, fmt.Errorf("it is ambiguous: write %s for %s, or %s for %s",
			dayFirst.Format(time.DateOnly), dayFirst.Format("2 January"), monthFirst.Format(time.DateOnly), monthFirst.Format("2 January"))
	}
	return monthFirst, err
}

func date(year, month, day int) (time.Time, error) {
	if month < 1 || month > 12 {
		return time.Time{}, fmt.Errorf("there is no month %d; write the year, the month and the day, as in 2009-07-21", month)
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	if t.Day() != day {
		return time.Time{}, fmt.Errorf("%s %d has no day %d", time.Month(month), year, day)
	}
	return t, nil
}
