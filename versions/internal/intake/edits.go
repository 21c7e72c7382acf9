package intake

import "github.com/yesterfs/yesterfs/versions/internal/pack"

const (
	// A changed file up to this size had best stay beside its neighbours.
	document = 4 << 20
	// So many new chunks in a row show that a file changes throughout. That holds for the rest
	// of it, even where chunks are kept: in an archive, those lie inside its largest members.
	throughout = 48
)

// edits guesses the future of a changed file's new chunks, from how it has changed this time.
type edits struct {
	file   *File
	inARow int // new chunks
}

func (e *edits) noteKept() {
	if e.inARow <= throughout {
		e.inARow = 0
	}
}

func (e *edits) noteNew(f *File) pack.Outlook {
	if e.file != f {
		*e = edits{file: f}
	}
	switch e.inARow++; {
	case f.Size <= document:
		return pack.Lasting
	case e.inARow > throughout:
		return pack.Rewritten
	}
	return pack.Edited
}
