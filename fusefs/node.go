package fusefs

// A node is the kernel's number for a file or folder. It packs a kind, a point's
// number and a pathID, and so means the same for the life of the mount, with no
// table of points times files behind it and nothing to do when the kernel forgets it.
type node uint64

type kind uint8

const (
	kindTop         kind = iota // the root of the mount
	kindPoints                  // points/
	kindCheckpoints             // checkpoints/
	kindLink                    // latest or a checkpoint; the name in its pathKey is its target
	// A point is shown twice, and the kernel allows a folder only one parent.
	kindDay     // in a day's folder
	kindPoint   // in a point's folder under points/
	kindHistory // a folder of history/
	kindVersion // a file of history/
)

const (
	pathBits  = 32
	pointBits = 26 // the store's own limit
)

const (
	topNode         = node(kindTop)<<(pointBits+pathBits) | node(rootPath) // FUSE_ROOT_ID
	pointsNode      = node(kindPoints)<<(pointBits+pathBits) | node(rootPath)
	checkpointsNode = node(kindCheckpoints)<<(pointBits+pathBits) | node(rootPath)
	historyNode     = node(kindHistory)<<(pointBits+pathBits) | node(rootPath)
)

func makeNode(k kind, point uint64, p pathID) node {
	return node(k)<<(pointBits+pathBits) | node(point)<<pathBits | node(p)
}

func (n node) kind() kind     { return kind(n >> (pointBits + pathBits)) }
func (n node) point() uint64  { return uint64(n>>pathBits) & (1<<pointBits - 1) }
func (n node) pathID() pathID { return pathID(n) }

// at returns the node of another path in the same view of the same point.
func (n node) at(p pathID) node { return n>>pathBits<<pathBits | node(p) }

// inPoint reports whether the node is in the tree of a point, or is its root.
func (n node) inPoint() bool { return n.kind() == kindDay || n.kind() == kindPoint }
