package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
)

// comparison is the section that takes every tool through one history.
func comparison(name string, history func(*bench, context.Context) ([]state, error)) section {
	return section{name, history, func(b *bench, ctx context.Context, dir string) (table, error) {
		states, err := history(b, ctx)
		if err != nil {
			return table{}, err
		}
		all := map[string]figures{}
		for _, peer := range peers {
			if f, ok := b.earlier.Histories[name][peer.name]; ok {
				all[peer.name] = f
			}
		}
		reused := slices.Sorted(maps.Keys(all))
		tools := slices.DeleteFunc(slices.Clone(b.selected), func(t tool) bool {
			return all[t.name] != nil || t.name == rdiff && b.skipSlow && name != "headers"
		})
		measured, err := b.measure(ctx, dir, states, tools)
		maps.Copy(all, measured)
		b.results.Histories[name], b.results.Reused[name] = all, reused
		for _, peer := range reused {
			b.results.Versions[peer] = b.earlier.Versions[peer]
		}
		t := b.results.comparisonTable(name)
		t.Title = fmt.Sprintf("%s, %d points", name, len(states))
		t.Note = fmt.Sprintf("Each read is the median of %d. ", b.runs) + t.Note
		if err != nil {
			t.Note += " **A tool failed and is left out.**"
		}
		return t, err
	}}
}

func (r results) comparisonTable(history string) table {
	all := r.Histories[history]
	t := table{
		Header: []string{""},
		Note: "The ratio is yesterfs to the best of restic, borg and kopia. " +
			"A target with a figure in brackets is scaled down from it, to allow for a current restic or kopia.",
	}
	var columns []string
	for _, name := range []string{yesterfs, restic, borg, kopia, rdiff} {
		if all[name] == nil {
			continue
		}
		heading := name + " " + r.Versions[name]
		if slices.Contains(r.Reused[history], name) {
			heading += " (earlier run)"
		}
		columns, t.Header = append(columns, name), append(t.Header, heading)
	}
	t.Header = append(t.Header, "ratio", "target", "")
	if all[rdiff] != nil {
		t.Note += " rdiff-backup has no mount: its copies are by `restore`."
	}
	for _, m := range metrics {
		row, measured := []string{string(m)}, false
		for _, name := range columns {
			cell := ""
			if figure, ok := all[name][m]; ok {
				cell, measured = number(figure), true
			}
			row = append(row, cell)
		}
		if measured {
			t.add(append(row, judge(all, m, targets[history][m])...)...)
		}
	}
	return t
}

// judge returns the cells for the ratio, the target and the verdict.
func judge(all map[string]figures, m metric, goal target) []string {
	ours, measured := all[yesterfs][m]
	best := bestPeer(all, m)
	ratio := ""
	if measured && best > 0 {
		ratio = number(ours / best)
	}
	if measured && (m == backupMemory || m == mountMemory) {
		return []string{ratio, fmt.Sprint(memoryLimit, " MB"), verdict(ours <= memoryLimit)}
	}
	if ratio == "" {
		return []string{"", "", ""}
	}
	limit := goal.scaled(best, all[borg][m])
	cell := fmt.Sprintf("%.2f", goal.ratio)
	if limit != goal.ratio {
		cell = fmt.Sprintf("%.3f (%s)", limit, cell)
	}
	return []string{ratio, cell, verdict(ours/best <= limit)}
}
