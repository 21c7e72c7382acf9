package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
)

// A series is one line of the plot.
type series struct {
	name, colour string
	dashed       bool
	seconds      map[int]float64 // by number of points
}

func (s series) bounds() (lowest, highest float64) {
	sorted := slices.Sorted(maps.Values(s.seconds))
	return sorted[0], sorted[len(sorted)-1]
}

// plotRecovery draws seconds against points as SVG, with both axes logarithmic.
func plotRecovery(points []int, lines []series) []byte {
	const left, right, top, bottom = 70.0, 620.0, 20.0, 330.0
	low, high := math.Inf(1), math.Inf(-1) // powers of ten
	for _, line := range lines {
		lowest, highest := line.bounds()
		low, high = min(low, math.Floor(math.Log10(lowest))), max(high, math.Floor(math.Log10(highest))+1)
	}
	x := func(n int) float64 {
		return left + (right-left)*math.Log(float64(n))/math.Log(float64(slices.Max(points)))
	}
	y := func(power float64) float64 { return bottom - (bottom-top)*(power-low)/(high-low) }

	svg := newPicture("Recovery time by number of points", 640, 380)
	add := svg.addf
	for power := low; power <= high; power++ {
		add(`<path d="M%g %.1fH%g" stroke="#ddd"/>`, left, y(power), right)
		add(`<text x="%g" y="%.1f" text-anchor="end">%g s</text>`, left-8, y(power)+4, math.Pow10(int(power)))
	}
	for _, n := range points {
		add(`<path d="M%.1f %gV%g" stroke="#ddd"/>`, x(n), top, bottom)
		add(`<text x="%.1f" y="%g" text-anchor="middle">%d</text>`, x(n), bottom+18, n)
	}
	add(`<text x="%g" y="%g" text-anchor="middle">points in the history</text>`, (left+right)/2, bottom+40)
	for i, line := range lines {
		style := fmt.Sprintf(`fill="none" stroke="%s" stroke-width="2"`, line.colour)
		if line.dashed {
			style += ` stroke-dasharray="6 4"`
		}
		var corners []byte
		for _, n := range slices.Sorted(maps.Keys(line.seconds)) {
			height := y(math.Log10(line.seconds[n]))
			corners = fmt.Appendf(corners, "%.1f,%.1f ", x(n), height)
			add(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`, x(n), height, line.colour)
		}
		add(`<polyline points="%s" %s/>`, corners, style)
		row := top + 18*float64(i+1)
		add(`<path d="M%g %gh28" %s/><text x="%g" y="%g">%s</text>`, left+12, row, style, left+48, row+4, line.name)
	}
	return svg.finish()
}

// plotPeers draws the headline figures as bars. Each history has a row of panels, and
// each panel has its own scale.
func plotPeers(all map[string]map[string]figures) []byte {
	const left, top, panel, longest, bar, gap = 76, 56, 200, 140, 15, 14
	tools := []string{yesterfs, restic, borg, kopia, rdiff}
	colours := []string{"#0969da", "#bc4c00", "#57606a", "#1a7f37", "#8250df"}
	columns := []metric{storeSize, nextBackup, copyNewest, copyOldest}
	measured := slices.DeleteFunc(slices.Clone(histories[:]), func(history string) bool { return all[history] == nil })
	row := len(tools)*bar + gap
	svg := newPicture("yesterfs and its peers; shorter is better", left+len(columns)*panel, top+len(measured)*row)
	for i, tool := range tools {
		svg.addf(`<rect x="%d" y="8" width="12" height="12" fill="%s"/><text x="%d" y="19">%s</text>`, left+100*i, colours[i], left+100*i+17, tool)
	}
	svg.addf(`<text x="%d" y="19" text-anchor="end" fill="#57606a">shorter is better</text>`, left+len(columns)*panel-20)
	for i, m := range columns {
		svg.addf(`<text x="%d" y="%d" font-weight="bold">%s</text>`, left+i*panel, top-10, strings.ReplaceAll(string(m), "`", ""))
	}
	for h, history := range measured {
		svg.addf(`<text x="4" y="%d" font-weight="bold">%s</text>`, top+h*row+12, history)
		for i, m := range columns {
			var highest float64
			for _, tool := range tools {
				highest = max(highest, all[history][tool][m])
			}
			for j, tool := range tools {
				if figure, ok := all[history][tool][m]; ok {
					x, y, width := left+i*panel, top+h*row+j*bar, max(longest*figure/highest, 1)
					svg.addf(`<rect x="%d" y="%d" width="%.1f" height="%d" fill="%s"/><text x="%.1f" y="%d" font-size="11">%s</text>`,
						x, y, width, bar-3, colours[j], float64(x)+width+4, y+10, number(figure))
				}
			}
		}
	}
	return svg.finish()
}

// A picture is an SVG file in the making.
type picture struct{ text []byte }

func newPicture(title string, width, height int) *picture {
	p := &picture{}
	p.addf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13">`, width, height)
	p.addf(`<title>%s</title><rect width="%d" height="%d" fill="white"/>`, title, width, height)
	return p
}

func (p *picture) addf(format string, args ...any) {
	p.text = append(fmt.Appendf(p.text, format, args...), '\n')
}

func (p *picture) finish() []byte { return append(p.text, "</svg>\n"...) }
