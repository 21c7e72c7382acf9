package main

import "testing"

func TestMonthlyJobSamplesAStoreThatIsLargeOrPaidFor(t *testing.T) {
	for _, c := range []struct {
		location string
		bytes    int64
		want     float64
	}{
		{"/srv/b", 0, 100}, {"/srv/b", 250e9, 100}, {"/srv/b", 1e12, 25}, {"/srv/b", 8e12, 10},
		{"host:b", 20e9, 100}, {"sftp://host/b", 50e9, 50}, {"s3://bucket/b", 1e6, 10},
	} {
		if got := monthlySample(c.location, c.bytes); got != c.want {
			t.Errorf("%s with %d bytes: got %g%%, want %g%%", c.location, c.bytes, got, c.want)
		}
	}
}
