package when

import (
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
)

func TestAPointFromAResetClockDoesNotHideThoseBeforeIt(t *testing.T) {
	var points []index.Point
	for i, day := range []string{"2009-07-10", "2009-07-11", "2009-07-12", "2000-01-01", "2009-07-14"} {
		at, _ := time.Parse(time.DateOnly, day)
		points = append(points, index.Point{Number: uint64(i + 1), Name: day + "_000000", Time: index.Time{Sec: at.Unix()}})
	}
	for text, want := range map[string]uint64{
		"2009-07-10": 1, "2009-07-10 14:30": 1, "2009-07-11T14:30:00Z": 2, "2009-07-13 09:00": 3, "2000-01-01 09:00": 4, "now": 5,
	} {
		m, err := Parse(text, time.Now())
		if p := m.Select(points); err != nil || p == nil || p.Number != want {
			t.Errorf("%q gives %+v, %v; want point %d", text, p, err, want)
		}
	}
}

func TestTheOutputOfDateInZonesWithUnusualNames(t *testing.T) {
	for _, name := range []string{
		"Asia/Jakarta", "Asia/Makassar", "Asia/Jayapura", "Pacific/Guam", "Europe/Moscow", "Asia/Kathmandu",
		"America/Sao_Paulo", "America/Anchorage", "Africa/Johannesburg", "Africa/Nairobi", "Pacific/Auckland",
	} {
		now := time.Date(2009, 7, 21, 14, 30, 0, 0, zone(t, name))
		text := now.Format(time.UnixDate)
		if m, err := Parse(text, now); err != nil || m.Kind != Instant || !m.Time.Equal(now) {
			t.Errorf("%q gives %v, %v", text, m, err)
		}
	}
}
