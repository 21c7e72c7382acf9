package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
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

// plot draws seconds against points as SVG, with both axes logarithmic.
func plot(points []int, lines []series) []byte {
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

	var svg []byte
	add := func(format string, args ...any) { svg = append(fmt.Appendf(svg, format, args...), '\n') }
	add(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 640 380" font-family="sans-serif" font-size="13">`)
	add(`<title>Recovery time by number of points</title><rect width="640" height="380" fill="white"/>`)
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
	add(`</svg>`)
	return svg
}
