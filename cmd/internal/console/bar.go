package console

import (
	"math"
	"strings"
)

// Bar returns a column that draws a part of a whole, with the gap after it. It is
// blank if the whole is 0, and empty unless the results go to a terminal.
func (c *Console) Bar(part, whole int64) string {
	const width = 20
	if !c.outTerminal {
		return ""
	}
	var filled int
	if whole > 0 {
		filled = int(math.Ceil(width * float64(min(max(part, 0), whole)) / float64(whole)))
	}
	return strings.Repeat("█", filled) + strings.Repeat(" ", width-filled+2)
}
