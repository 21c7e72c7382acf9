package retention

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
)

func pointAt(at time.Time) index.Point {
	_, zone := at.Zone()
	return index.Point{Time: index.Time{Sec: at.Unix()}, Zone: int32(zone)}
}

func TestPolicies(t *testing.T) {
	var points []Verdict
	for _, text := range []string{
		"2008-12-28T10:00:00Z",      // 0: a Sunday
		"2008-12-31T10:00:00Z",      // 1: in the first week of 2009
		"2009-01-02T10:00:00Z",      // 2
		"2009-07-20T23:59:00-08:00", // 3: the 21st in UTC
		"2009-07-21T09:00:00Z",      // 4
		"2009-07-21T18:00:00Z",      // 5
		"2009-07-19T12:00:00Z",      // 6: the clock was set back
	} {
		at, err := time.Parse(time.RFC3339, text)
		if err != nil {
			t.Fatal(err)
		}
		points = append(points, Verdict{Point: pointAt(at)})
	}
	for policy, want := range map[Policy]string{
		{Last: 2}:                   "[5 [last] 6 [last]]",
		{Daily: 2}:                  "[3 [daily] 5 [daily] 6 [newest]]",
		{Weekly: 3}:                 "[2 [weekly] 5 [weekly] 6 [weekly]]",
		{Monthly: 2, Yearly: 9}:     "[1 [yearly] 2 [monthly] 6 [monthly yearly]]",
		{Within: time.Hour}:         "[3 [within] 4 [within] 5 [within] 6 [within]]",
		{Last: 1, Monthly: 1 << 30}: "[1 [monthly] 2 [monthly] 6 [last monthly]]",
	} {
		verdicts := slices.Clone(points)
		policy.apply(verdicts, time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))
		var kept []string
		for i, v := range verdicts {
			if len(v.Reasons) > 0 {
				kept = append(kept, fmt.Sprint(i, " ", v.Reasons))
			}
		}
		if got := fmt.Sprint(kept); got != want {
			t.Errorf("%+v keeps %s, want %s", policy, got, want)
		}
	}
}

func TestPointsDatedInTheFutureDoNotCrowdOutTheRealOnes(t *testing.T) {
	var points []Verdict
	for _, year := range []int{2037, 2038, 2039, 2006, 2007, 2008, 2009} { // the clock was put right
		points = append(points, Verdict{Point: pointAt(time.Date(year, 7, 21, 0, 0, 0, 0, time.UTC))})
	}
	for _, policy := range []Policy{{Daily: 2}, {Weekly: 2}, {Monthly: 2}, {Yearly: 2}} {
		for year, want := range map[int]string{2009: "[2038 2039 2008 2009]", 1970: "[2038 2039 2009]"} {
			verdicts := slices.Clone(points)
			policy.apply(verdicts, time.Date(year, 7, 21, 1, 0, 0, 0, time.UTC))
			var kept []int
			for _, v := range verdicts {
				if len(v.Reasons) > 1 {
					t.Errorf("%+v gives %v the reasons %v", policy, v.Point.Local(), v.Reasons)
				}
				if len(v.Reasons) > 0 {
					kept = append(kept, v.Point.Local().Year())
				}
			}
			if got := fmt.Sprint(kept); got != want {
				t.Errorf("in %d, %+v keeps %s, want %s", year, policy, got, want)
			}
		}
	}
}
