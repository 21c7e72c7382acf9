package main

// memoryLimit is the most megabytes that a backup or a mount may take.
const memoryLimit = 150

// A target is the highest ratio allowed between yesterfs and the best of
// restic, borg and kopia.
//
// Distributions ship an old restic and no kopia, which would flatter us. So
// bestToBorg holds what the best of restic 0.19, borg 1.2.4 and kopia 0.23
// achieved relative to borg, in a run of all three on 2 cores, wherever that
// was not borg itself.
type target struct{ ratio, bestToBorg float64 }

var targets = map[string]map[metric]target{
	"headers":   headersTargets(0.50),
	"headers10": headersTargets(0.85),
	"database": {
		storeSize:       {ratio: 0.06},
		copyNewest:      {ratio: 0.60},
		copyOldest:      {ratio: 1.00},
		randomReads:     {0.60, 0.85 / 2.82},
		mountReady:      {ratio: 0.20},
		firstBackup:     {ratio: 0.70},
		nextBackup:      {ratio: 0.80},
		unchangedBackup: {ratio: 0.25},
	},
	"tarball": {
		storeSize:       {ratio: 0.42},
		copyNewest:      {ratio: 0.60},
		copyOldest:      {ratio: 0.80},
		randomReads:     {0.60, 0.99 / 2.64},
		mountReady:      {ratio: 0.20},
		firstBackup:     {ratio: 0.70},
		nextBackup:      {ratio: 1.00},
		unchangedBackup: {ratio: 0.25},
	},
}

func headersTargets(size float64) map[metric]target {
	return map[metric]target{
		storeSize:       {size, 40.9 / 44.8},
		copyNewest:      {ratio: 0.50},
		copyOldest:      {ratio: 0.50},
		findOldest:      {0.50, 0.37 / 0.42},
		mountReady:      {ratio: 0.20},
		firstBackup:     {ratio: 0.70},
		nextBackup:      {0.40, 0.53 / 1.04},
		unchangedBackup: {0.25, 0.52 / 1.06},
	}
}

// scaled tightens the ratio if a current peer would beat the best one measured.
// A borgFigure of 0 means that borg was not measured.
func (t target) scaled(best, borgFigure float64) float64 {
	if expected := t.bestToBorg * borgFigure; expected > 0 && expected < best {
		return t.ratio * expected / best
	}
	return t.ratio
}

// bestPeer returns the lowest figure of restic, borg and kopia, or 0.
func bestPeer(all map[string]figures, m metric) (best float64) {
	for _, peer := range []string{restic, borg, kopia} {
		if figure, ok := all[peer][m]; ok && (best == 0 || figure < best) {
			best = figure
		}
	}
	return best
}
