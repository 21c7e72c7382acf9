package main

const (
	// memoryLimit is the most megabytes that a backup or a mount may take on any history.
	memoryLimit = 100
	// diskLimit is how many times as long a copy of the newest point may take as one from the disk.
	diskLimit = 1.5
)

// histories are the sections that compare the tools.
var histories = [...]string{"headers", "kernel", "database", "tarball", "photos"}

// targets holds, for each of histories, the highest ratio allowed between yesterfs and
// the best of restic, borg and kopia. 0 stands for none.
var targets = map[metric][len(histories)]float64{
	nextBackup:  {0.30, 0.40, 0.60, 0.60, 0.27},
	firstBackup: {0.35, 0.60, 0.70, 0.70, 0.60},
	copyNewest:  {0.25, 0.25, 0.50, 0.55, 0.45},
	copyOldest:  {0.25, 0.25, 0.80, 0.65, 0.45},
	findOldest:  {0.50, 0.50},
	randomReads: {0, 0, 0.60, 0.60},
	storeSize:   {0.48, 0.81, 0.05, 0.42, 0.97},
	firstSize:   {0.89, 0.89, 1.05, 1.05, 1.04},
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
