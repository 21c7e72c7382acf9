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
			return all[t.name] != nil || t.only != nil && !slices.Contains(t.only, name)
		})
		measured, err := b.measure(ctx, dir, states, tools)
		maps.Copy(all, measured)
		b.results.Histories[name], b.results.Reused[name] = all, reused
		for _, peer := range reused {
			b.results.Versions[peer] = b.earlier.Versions[peer]
		}
		t := b.results.comparisonTable(name)
		t.Title = fmt.Sprintf("%s, %d points", name, len(states))
		t.Note = fmt.Sprintf("Each read is the median of %d, or a single one where a peer takes over %d s. ", b.runs, slowRead) + t.Note
		if err != nil {
			t.Note += " **A tool failed and is left out.**"
		}
		return t, err
	}}
}

func (r results) comparisonTable(history string) table {
	all := r.Histories[history]
	t := table{Header: []string{""}, Note: "The ratio is yesterfs to the best of restic, borg and kopia."}
	var columns []string
	for _, name := range []string{yesterfs, restic, borg, borgSmall, kopia, rdiff, disk} {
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
			t.add(append(row, judge(all, m, targets[m][slices.Index(histories[:], history)])...)...)
		}
	}
	if ours, measured := all[yesterfs][copyNewest]; measured {
		ratio := ours / all[disk][copyNewest]
		t.add(slices.Concat([]string{"`cp` of the newest point, to the disk's"}, make([]string, len(columns)),
			[]string{number(ratio), fmt.Sprint(diskLimit), verdict(ratio <= diskLimit)})...)
	}
	return t
}

// judge returns the cells for the ratio, the target and the verdict. A limit of 0 is none.
func judge(all map[string]figures, m metric, limit float64) []string {
	ours, measured := all[yesterfs][m]
	best := bestPeer(all, m)
	ratio := ""
	if measured && best > 0 {
		ratio = number(ours / best)
	}
	if measured && (m == backupMemory || m == mountMemory) {
		return []string{ratio, fmt.Sprint(memoryLimit, " MB"), verdict(ours < memoryLimit)}
	}
	if ratio == "" || limit == 0 {
		return []string{ratio, "", ""}
	}
	return []string{ratio, fmt.Sprintf("%.2f", limit), verdict(ours/best <= limit)}
}
