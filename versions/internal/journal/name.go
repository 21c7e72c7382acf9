package journal

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/yesterfs/yesterfs/index"
)

// Dir is the folder of the log.
const Dir = "log"

// CopySuffix ends the name of the second copy of a file.
const CopySuffix = ".copy"

// Name identifies an entry without reading it.
type Name struct {
	Seq  uint64
	Hash [16]byte // the start of its hash
	Full bool
}

// NameAt returns the name of the entry at a position.
func NameAt(p index.Position, full bool) Name {
	return Name{Seq: p.Seq, Hash: [16]byte(p.Hash[:16]), Full: full}
}

// Is reports whether the entry is the one at p.
func (n Name) Is(p index.Position) bool { return n == NameAt(p, n.Full) }

func (n Name) String() string {
	s := fmt.Sprintf("%010d-%x", n.Seq, n.Hash)
	if n.Full {
		s += "-full"
	}
	return s
}

// Paths returns where the entry's two copies lie in the store.
func (n Name) Paths() [2]string {
	first := Dir + "/" + n.String()
	return [2]string{first, first + CopySuffix}
}

// ParseName reads the name of a file in Dir, and tells which copy it is. It
// rejects what yesterfs did not make.
func ParseName(file string) (n Name, which int, ok bool) {
	if base, isCopy := strings.CutSuffix(file, CopySuffix); isCopy {
		file, which = base, 1
	}
	rest, full := strings.CutSuffix(file, "-full")
	seq, hash, _ := strings.Cut(rest, "-")
	n.Full = full
	n.Seq, _ = strconv.ParseUint(seq, 10, 64)
	digest, _ := hex.DecodeString(hash)
	copy(n.Hash[:], digest)
	return n, which, n.Seq >= 1 && n.Seq <= maxSeq && n.String() == file
}

// maxParts bounds the files of one entry, which is then 256 TiB.
const maxParts = 1 << 20

const partSuffix = ".part"

// partPath returns where one copy of one part of an entry lies. Part 0 has the entry's own name.
func (n Name) partPath(part, which int) string {
	if part == 0 {
		return n.Paths()[which]
	}
	return n.Paths()[0] + partSuffix + strconv.Itoa(part) + [2]string{"", CopySuffix}[which]
}

// ParsePart is ParseName that also takes the later parts of an entry that spans files.
func ParsePart(file string) (n Name, part, which int, ok bool) {
	base, rest, isPart := strings.Cut(file, partSuffix)
	if n, which, ok = ParseName(base); !isPart {
		return n, 0, which, ok
	}
	number, isCopy := strings.CutSuffix(rest, CopySuffix)
	if part, _ = strconv.Atoi(number); isCopy {
		which = 1
	}
	return n, part, which, ok && part > 0 && part < maxParts && n.partPath(part, which) == Dir+"/"+file
}
