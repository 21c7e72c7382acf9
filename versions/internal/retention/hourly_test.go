package retention

import (
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
)

func TestHoursAreLocalAndARepeatedOneCountsTwice(t *testing.T) {
	var verdicts []Verdict
	for _, text := range []string{
		"2009-10-24T10:20:00+05:30", "2009-10-24T10:40:00+05:30", // one hour there, and two in UTC
		"2009-10-25T02:10:00+02:00", "2009-10-25T02:59:59+02:00", "2009-10-25T02:10:00+01:00", "2009-10-25T02:50:00+01:00",
	} {
		at, err := time.Parse(time.RFC3339, text)
		if err != nil {
			t.Fatal(err)
		}
		_, zone := at.Zone()
		verdicts = append(verdicts, Verdict{Point: index.Point{Time: index.Time{Sec: at.Unix()}, Zone: int32(zone)}})
	}
	Policy{Hourly: 9}.apply(verdicts, time.Now())
	for i, v := range verdicts {
		if kept := slices.Contains(v.Reasons, "hourly"); kept != (i%2 == 1) {
			t.Errorf("%v has the reasons %v", v.Point.Local(), v.Reasons)
		}
	}
}
