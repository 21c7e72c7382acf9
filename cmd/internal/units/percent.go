package units

import (
	"fmt"
	"strconv"
	"strings"
)

// Percent is a flag's share of something, above 0 and at most 100. It is 0 only if it was not given.
type Percent float64

// Set reads a number such as 10, 2.5 or 2,5, with or without a percent sign.
func (p *Percent) Set(text string) error {
	number := strings.Replace(strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(text), "%")), ",", ".", 1)
	if n, err := strconv.ParseFloat(number, 64); err == nil && n > 0 && n <= 100 {
		*p = Percent(n)
		return nil
	}
	return fmt.Errorf("%q is not a percentage; give a number above 0 and at most 100, such as 10 or 2.5", text)
}

func (p *Percent) String() string { return strconv.FormatFloat(float64(*p), 'f', -1, 64) }

// Type names the kind of value, for pflag.
func (*Percent) Type() string { return "percent" }
