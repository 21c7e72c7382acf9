package units

import (
	"testing"
	"time"
)

func TestSizeReadsWhatPeopleType(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "512": 512, "512B": 512, "500K": 500 << 10, "500k": 500 << 10, "500kB": 500_000,
		"64M": 64 << 20, "64 MB": 64e6, "64MiB": 64 << 20, "64Mi": 64 << 20, "1.5G": 3 << 29, ".5t": 1 << 39, " 1.1MB ": 1_100_000,
	} {
		var got, again Size
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("Set(%q) = %d, %v; want %d", text, got, err, want)
		}
		if err := again.Set(got.String()); err != nil || again != want {
			t.Errorf("%q does not survive String: %d, %v", text, again, err)
		}
	}
}

func TestSizeRefusesWhatItCouldMisread(t *testing.T) {
	for _, text := range []string{"", "M", "-1", "1,5G", "1,000", "1e9", "10Mbit", "0.5", "9999999999T", "1 2"} {
		if size := new(Size); size.Set(text) == nil {
			t.Errorf("Set(%q) gave %d", text, *size)
		}
	}
}

func TestRateTakesPerSecond(t *testing.T) {
	var rate Rate
	if err := rate.Set("2MB/s"); err != nil || rate != 2e6 {
		t.Errorf("got %d, %v", rate, err)
	}
	if rate.Set("2MB/h") == nil {
		t.Error("a rate per hour was accepted")
	}
}

func TestWording(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(1_234_567), "1.2 MB"},
		{Bytes(-2000), "-2.0 kB"},
		{Count(1, "file"), "1 file"},
		{Count(12345, "file"), "12,345 files"},
		{Duration(40 * time.Millisecond), "40ms"},
		{Duration(3210 * time.Millisecond), "3.2s"},
		{Duration(125 * time.Second), "2m05s"},
		{Duration(65 * time.Minute), "1h05m"},
		{Age(time.Second), "just now"},
		{Age(90 * time.Minute), "90 minutes ago"},
		{Age(30 * time.Hour), "30 hours ago"},
		{Age(100 * time.Hour), "4 days ago"},
		{Age(-time.Hour), "in the future; check the clock"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func FuzzSize(f *testing.F) {
	f.Add("1.5GiB")
	f.Add("9223372036854775807")
	f.Fuzz(func(t *testing.T, text string) {
		if size := new(Size); size.Set(text) == nil && *size < 0 {
			t.Errorf("Set(%q) gave %d", text, *size)
		}
	})
}
