// Package recode changes how chunks are stored, and never what they hold: it
// turns replaced chunks into reverse deltas, bridges the gaps that prune leaves,
// and rewrites packs that are partly dead.
package recode

// DefaultCap is the length of the longest chain of deltas. It bounds both the
// work of a read and the reach of one damaged chunk.
const DefaultCap = 48
