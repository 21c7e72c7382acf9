// Package recode changes how chunks are stored, and never what they hold. It
// turns replaced chunks into reverse deltas, gives new bases to the deltas whose
// bases a prune removes, and rewrites packs that are partly dead. For a copy it
// also makes forward deltas.
package recode

// DefaultCap is the length of the longest chain of deltas. It bounds both the
// work of a read and the reach of one damaged chunk.
const DefaultCap = 48
