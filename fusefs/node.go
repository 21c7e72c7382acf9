package fusefs

// A node is the kernel's number for a file or folder. It packs a kind, a point's
// number and a place, and so means the same for the life of the mount, with no
// table of points times files behind it and nothing to do when the kernel forgets it.
type node uint64

type kind uint8

const (
	kindTop         kind = iota // the root of the mount
	kindPoints                  // points/
	kindCheckpoints             // checkpoints/
	kindLink                    // latest or a checkpoint; the name of its place is its target
	// A point is shown twice, and the kernel allows a folder only one parent.
	kindDay     // in a day's folder
	kindPoint   // in a point's folder under points/
	kindHistory // a folder of history/
	kindVersion // a file of history/
)

const (
	placeBits = 32
	pointBits = 26 // the store's own limit
)

const (
	topNode         = node(kindTop)<<(pointBits+placeBits) | node(rootPlace) // FUSE_ROOT_ID
	pointsNode      = node(kindPoints)<<(pointBits+placeBits) | node(rootPlace)
	checkpointsNode = node(kindCheckpoints)<<(pointBits+placeBits) | node(rootPlace)
	historyNode     = node(kindHistory)<<(pointBits+placeBits) | node(rootPlace)
)

func makeNode(k kind, point uint64, p place) node {
	return node(k)<<(pointBits+placeBits) | node(point)<<placeBits | node(p)
}

func (n node) kind() kind    { return kind(n >> (pointBits + placeBits)) }
func (n node) point() uint64 { return uint64(n>>placeBits) & (1<<pointBits - 1) }
func (n node) place() place  { return place(n) }

// at returns the node of another place in the same view of the same point.
func (n node) at(p place) node { return n>>placeBits<<placeBits | node(p) }

// inPoint reports whether the node is in the tree of a point, or is its root.
func (n node) inPoint() bool { return n.kind() == kindDay || n.kind() == kindPoint }
