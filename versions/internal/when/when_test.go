package when

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/yesterfs/yesterfs/index"
)

func zone(t testing.TB, name string) *time.Location {
	loc, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return loc
}

func TestTimesAsPeopleTypeThem(t *testing.T) {
	now := time.Date(2009, 7, 22, 0, 30, 0, 0, zone(t, "Europe/Berlin"))
	for _, c := range []struct {
		want  string
		kind  Kind
		texts []string
	}{
		{"2009-07-21T00:00:00+02:00", Day, []string{
			"2009-07-21", "2009/7/21", "2009.07.21", "20090721", "21 July 2009", "21.07.2009", "21. 7. 2009", "7/21/2009",
			"21/07/2009", "July 21st, 2009", "the 21st of July, 2009", "21-JUL-2009", "21jul2009", "2009 Jul 21", "Tuesday, 21 July 2009",
			"  2009-07-21\r\n", "\ufeff2009\u201307\u201321\u00a0", "２００９－０７－２１", "2009年7月21日", "'2009-07-21'", "2009-07-21/", "Yesterday",
		}},
		{"2009-07-21T14:30:00+02:00", Wall, []string{
			"2009-07-21 14:30", "2009-07-21T14:30:00", "2009-07-21   14:30", "Jul 21, 2009 2:30 pm", "Jul 21, 2009, 2:30\u202fPM",
			"21 July 2009 at 2.30 p.m.", "14:30 21.07.2009", "2009-07-21_143000", "2009-07-21_143000_2", "20090721T1430",
			"yesterday 14:30", "yesterday at 2:30pm", "Tue Jul 21 14:30:00 2009",
		}},
		{"2009-07-21T14:30:00+02:00", Instant, []string{
			"2009-07-21T12:30:00Z", "2009-07-21T14:30:00+02:00", "2009-07-21 08:30 -0400", "2009-07-21 18:00 UTC+5:30", "@1248179400",
			"Tue, 21 Jul 2009 12:30:00 GMT", "Tue Jul 21 14:30:00 CEST 2009", "Tue Jul 21 13:30:00 2009 +0100", "20090721T123000Z",
			"2009-07-21 14:30:00.000000000 +0200 CEST", "10h", "10 hours ago", "9h60m",
		}},
		{"2009-07-21T14:30:00.25+02:00", Wall, []string{"2009-07-21 14:30:00.25", "2009-07-21 14:30:00,2500000001"}},
		{"2009-07-22T00:00:00+02:00", Wall, []string{"12am", "today 0:00"}},
		{"2009-07-22T12:00:00+02:00", Wall, []string{"12 pm"}},
		{"2009-10-03T14:30:00+02:00", Wall, []string{"14:30 Oct 3 2009", "14:30 Sat 3 Oct 2009"}},
		{"2009-10-25T02:30:00+02:00", Instant, []string{"2009-10-25 02:30 CEST"}},
		{"2009-10-25T02:30:00+01:00", Instant, []string{"2009-10-25 02:30 CET"}},
		{"2009-04-04T00:00:00+02:00", Day, []string{"04/04/2009"}},
		{"2009-07-19T00:30:00+02:00", Instant, []string{"3d", "3 days ago"}},
		{"2009-07-15T00:30:00+02:00", Instant, []string{"last week", "Last  Week"}},
		{"2009-07-21T00:00:00+02:00", Day, []string{"last tuesday", "last Tue"}},
		{"2009-07-15T00:00:00+02:00", Day, []string{"last wednesday"}},
		{"2009-07-16T14:30:00+02:00", Wall, []string{"last thursday 14:30", "last Thursday at 2:30 pm"}},
	} {
		for _, text := range c.texts {
			m, err := Parse(text, now)
			if got := m.In(now.Location()).In(now.Location()).Format(time.RFC3339Nano); err != nil || got != c.want || m.Kind != c.kind {
				t.Errorf("%q gives %s of kind %d, %v; want %s of kind %d", text, got, m.Kind, err, c.want, c.kind)
			}
		}
	}
}

func TestRefusalsGiveTheReason(t *testing.T) {
	for text, reason := range map[string]string{
		"03/04/2009":               "write 2009-04-03 for 3 April, or 2009-03-04 for 4 March",
		"3.4.2009 10:00":           "ambiguous",
		"21/07/09":                 "four digits",
		"21-Jul-09":                "four digits",
		"21 July":                  "four digits",
		"6m":                       "6min for minutes or 6mo for months",
		"2009-02-29":               "February 2009 has no day 29",
		"2009-21-07":               "no month 21",
		"2009-07-21 24:10":         "no such time of day",
		"2009-07-21 14:30 pm":      "no such time of day",
		"2009-07-21 14:30 IST":     "write an offset",
		"2009-07-21 14:30+99":      "no zone has",
		"Mon 21 July 2009":         "is a Tuesday",
		"0009-07-21":               "the year",
		"99999999999999999999d":    "290 years",
		"":                         "write a date",
		"2009-07":                  "write a date",
		"2009-07-21 14":            "write a date",
		strings.Repeat("1", 1<<20): "write a date",
	} {
		if _, err := Parse(text, time.Now().UTC()); err == nil || !strings.Contains(err.Error(), reason) || len(err.Error()) > 300 {
			t.Errorf("%.40q gives %v, want %q", text, err, reason)
		}
	}
}

func TestIsTimeLeavesOrdinaryNames(t *testing.T) {
	for _, name := range []string{"before-upgrade", "v1.2.3", "1.2.3", "2009", "may", "friday", "42", "release-2009-07-21", "july-2009", "a", "and", "at"} {
		if IsTime(name) {
			t.Errorf("%q is taken for a time", name)
		}
	}
	for _, name := range []string{"3d", "6m", "now", "Yesterday", "2009-07-21", "03.04.2009", "2009-07-21_000012"} {
		if !IsTime(name) {
			t.Errorf("%q is not taken for a time", name)
		}
	}
}

func TestADayWithoutMidnightStaysThatDay(t *testing.T) {
	loc := zone(t, "America/Sao_Paulo")
	m, err := Parse("2009-10-18", time.Now())
	if got := m.In(loc).Format(time.DateTime); err != nil || got != "2009-10-18 01:00:00" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestSpans(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"36h": 36 * time.Hour, " 2 Weeks ": 14 * day, "1h30m": 90 * time.Minute, "1.5d": 36 * time.Hour, "90min": 90 * time.Minute,
		"1y6m": year + 6*month, "2m3d": 2*month + 3*day, "5m30s": 330 * time.Second, "a day and 2 hours": 26 * time.Hour, "0s": 0,
	} {
		if got, err := ParseSpan(text); err != nil || got != want {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "3", "d", "-3d", "30m", "3 fortnights", "1,5d", "200y200y", "3d ago"} {
		if got, err := ParseSpan(text); err == nil {
			t.Errorf("%q gives %v", text, got)
		}
	}
}

func TestEveryLayoutReadsBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		want := time.Unix(random.Int64N(8e9)-2e9, 0).In(time.FixedZone("", (random.IntN(105)-48)*900))
		for _, layout := range []string{
			time.RFC3339, time.RFC1123Z, time.RubyDate, time.DateTime, time.ANSIC, "January 2, 2006 3:04:05 PM", "2006/1/2 15:04:05", "2006-01-02_150405",
		} {
			text := want.Format(layout)
			if m, err := Parse(text, want); err != nil || !m.In(want.Location()).Equal(want) {
				t.Fatalf("%q gives %v, %v", text, m, err)
			}
		}
	}
}

func TestSelectAgreesWithThePointsOwnClocks(t *testing.T) {
	var points []index.Point
	for i, text := range []string{
		"2009-07-20T23:50:00.5-07:00", "2009-07-21T09:00:00-07:00", "2009-07-24T12:00:00+09:00",
		"2009-07-21T08:00:00-07:00", // the clock was set back
	} {
		at, _ := time.Parse(time.RFC3339, text)
		_, offset := at.Zone()
		points = append(points, index.Point{
			Number: uint64(i + 1), Name: at.Format("2006-01-02_150405"), Zone: int32(offset),
			Time: index.Time{Sec: at.Unix(), Nsec: uint32(at.Nanosecond())},
		})
	}
	for text, want := range map[string]uint64{
		"2009-07-19": 0, "2009-07-20": 1, "2009-07-21": 4, "2009-07-23": 4, "2009-07-24": 3, "2009-07-30": 3,
		"2009-07-20 23:49:59": 0, "2009-07-20 23:50": 1, "2009-07-21 09:00": 2, "2009-07-21 08:30": 4,
		"2009-07-21T06:49:00Z": 0, "2009-07-21T06:50:00Z": 1, "now": 4,
	} {
		m, err := Parse(text, time.Now())
		var got uint64
		if p := m.Select(points); p != nil {
			got = p.Number
		}
		if err != nil || got != want {
			t.Errorf("%q gives point %d, %v; want %d", text, got, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"Jul 21, 2009 2:30 pm", "2009-07-21T14:30:00.5+02:00", "03/04/2009", "3d ago", "@1", "20090721t1430z"} {
		f.Add(seed)
	}
	now := time.Date(2009, 7, 22, 0, 30, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse(text, now)
		if err != nil {
			return
		}
		again, err := Parse(m.In(time.UTC).Format(time.RFC3339Nano), now)
		if err != nil || !again.Time.Equal(m.In(time.UTC)) || !IsTime(text) {
			t.Errorf("%q gives %v, which reads back as %v, %v", text, m, again, err)
		}
	})
}

func FuzzParseSpan(f *testing.F) {
	for _, seed := range []string{"1h30m", "1.5 days", "292y", "a week and 2d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if span, err := ParseSpan(text); err == nil && (span < 0 || !IsTime(text)) {
			t.Errorf("%q gives %v", text, span)
		}
	})
}
