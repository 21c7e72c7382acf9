// Package units reads and writes sizes, rates, counts and lengths of time as
// people do.
package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

// Size is a flag's value in bytes: 500000, 64M, 1.5GB or 256MiB. As with GNU
// tools, a bare K, M, G or T counts in 1024s, and kB, MB, GB or TB in 1000s.
type Size int64

// Set implements pflag.Value.
func (s *Size) Set(text string) error {
	parts := regexp.MustCompile(`^(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?b|i)?|b)?$`).FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return fmt.Errorf("%q is not a size; write it like 500K, 64MB or 1.5GiB, with no comma", text)
	}
	// The pattern leaves only overflow, which gives an infinity.
	size, _ := strconv.ParseFloat(parts[1], 64)
	if parts[2] != "" {
		base := 1024.0
		if parts[3] == "b" {
			base = 1000
		}
		size *= math.Pow(base, float64(strings.Index("kmgt", parts[2])+1))
	}
	switch {
	case size >= math.MaxInt64:
		return fmt.Errorf("%q is too large", text)
	case size > 0 && size < 1:
		return fmt.Errorf("%q is less than one byte; add a unit such as MB", text)
	}
	*s = Size(math.Round(size))
	return nil
}

// String returns text that Set reads back exactly.
func (s *Size) String() string { return strconv.FormatInt(int64(*s), 10) }

// Type implements pflag.Value.
func (*Size) Type() string { return "size" }

// Rate is a flag's value in bytes per second: a Size, with or without "/s".
type Rate int64

// Set implements pflag.Value.
func (r *Rate) Set(text string) error {
	if (*Size)(r).Set(strings.TrimSuffix(text, "/s")) != nil {
		return fmt.Errorf("%q is not a rate; give bytes per second, like 500K or 2MB/s", text)
	}
	return nil
}

// String returns text that Set reads back exactly.
func (r *Rate) String() string { return (*Size)(r).String() }

// Type implements pflag.Value.
func (*Rate) Type() string { return "rate" }

// Bytes words a size, as "1.2 MB".
func Bytes(n int64) string {
	if n < 0 {
		return "-" + humanize.Bytes(uint64(-n))
	}
	return humanize.Bytes(uint64(n))
}

// Number words a whole number, as "12,345".
func Number[N int | int64 | uint64](n N) string { return humanize.Comma(int64(n)) }

// Count words a number of things whose plural ends in s, as "1 file" or "2,000 files".
func Count[N int | int64 | uint64](n N, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return Number(n) + " " + thing + "s"
}

// Duration words how long some work takes, as "40ms", "3.2s" or "1h05m".
func Duration(d time.Duration) string {
	switch {
	case d < time.Second:
		return fmt.Sprintf("%dms", d.Milliseconds())
	case d < time.Minute:
		return d.Round(100 * time.Millisecond).String()
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	}
	return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
}

// Age words how long ago something was, as "3 hours ago".
func Age(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d < -time.Minute:
		return "in the future; check the clock"
	case d < time.Minute:
		return "just now"
	case d < 2*time.Hour:
		return Count(int64(d/time.Minute), "minute") + " ago"
	case d < 2*day:
		return Count(int64(d/time.Hour), "hour") + " ago"
	}
	return Count(int64(d/day), "day") + " ago"
}
