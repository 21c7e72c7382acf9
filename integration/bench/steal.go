package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
)

// mostSteal is the percentage of steal time above which figures are unfit to publish.
const mostSteal = 3

// processorTime is the ticks of all processors since the machine started, and those of
// them in which a virtual machine had work to do while its host ran something else.
type processorTime struct{ all, stolen float64 }

// readProcessorTime returns zeros where the kernel does not tell.
func readProcessorTime() processorTime {
	text, _ := os.ReadFile("/proc/stat")
	return parseProcessorTime(string(text))
}

func parseProcessorTime(stat string) (t processorTime) {
	const steal = 8 // The columns after it repeat time that is counted before it.
	line, _, _ := strings.Cut(stat, "\n")
	columns := strings.Fields(line)
	if len(columns) <= steal {
		return t
	}
	for _, column := range columns[1 : steal+1] {
		t.stolen, _ = strconv.ParseFloat(column, 64)
		t.all += t.stolen
	}
	return t
}

// stealSince returns the percentage of the time since start that was stolen.
func (t processorTime) stealSince(start processorTime) float64 {
	return 100 * (t.stolen - start.stolen) / max(t.all-start.all, 1)
}

func describeSteal(percent float64) string {
	if percent > mostSteal {
		return fmt.Sprintf("**Steal time was %.1f%%, over %d%%: these times are unfit to publish.**", percent, mostSteal)
	}
	return fmt.Sprintf("Steal time was %.1f%%.", percent)
}
