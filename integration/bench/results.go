package main

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
)

// results are what -json saves and -reuse reads.
type results struct {
	Machine   string                        `json:"machine"`
	Steal     float64                       `json:"steal"`     // percent
	Versions  map[string]string             `json:"versions"`  // by tool
	Histories map[string]map[string]figures `json:"histories"` // by history, then tool
	Reused    map[string][]string           `json:"reused"`    // by history: the tools measured in an earlier run
	Tables    []table                       `json:"tables"`
}

func newResults() results {
	// A fact that this machine does not tell is left blank.
	cpu, _ := procField("/proc/cpuinfo", "model name")
	memory, _ := procField("/proc/meminfo", "MemTotal")
	megabytes, _ := kibToMegabytes(memory)
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return results{
		Machine: fmt.Sprintf("%d cores (%s), %.0f GB of memory, Linux %s, as user %d", runtime.NumCPU(),
			strings.TrimSpace(runtime.GOARCH+" "+cpu), megabytes/1000, strings.TrimSpace(string(kernel)), os.Getuid()),
		Versions:  map[string]string{},
		Histories: map[string]map[string]figures{},
		Reused:    map[string][]string{},
	}
}

func (r results) save(path string) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(text, '\n'), 0o644)
}

func (r *results) load(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, r); err != nil {
		return fmt.Errorf("%s was not saved by -json: %w", path, err)
	}
	return nil
}

// A table is the outcome of one section.
type table struct {
	Title  string     `json:"title"`
	Header []string   `json:"header"`
	Rows   [][]string `json:"rows"`
	Note   string     `json:"note"`
	Steal  float64    `json:"steal"` // percent
}

func (t *table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

// String returns the table as Markdown.
func (t table) String() string {
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
	var text strings.Builder
	text.WriteString("\n### " + t.Title + "\n\n" + line(t.Header) + strings.Repeat("|---", len(t.Header)) + "|\n")
	for _, row := range t.Rows {
		text.WriteString(line(row))
	}
	return text.String() + "\n" + strings.TrimSpace(t.Note+" "+describeSteal(t.Steal)) + "\n"
}

// number shows about three significant digits.
func number(v float64) string {
	decimals := 0
	for bound := 100.0; max(v, -v) < bound && decimals < 4; bound /= 10 {
		decimals++
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

func verdict(met bool) string {
	if met {
		return "met"
	}
	return "**missed**"
}
