package remote

import (
	"bytes"
	"context"
	"path"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// admitHarmless decides on the files that cannot cost a point, and so may replace
// another even at an append-only centre: a pack or its parity, which are proved right
// without a key, and the record of checks. It reports whether the file is such a one.
func admitHarmless(ctx context.Context, store *storage.Folder, name string, kind fileKind, data []byte, plain bool) (decided bool, err error) {
	switch {
	case kind == noParityFile:
		packs, err := store.List(ctx, pack.Dir)
		if err != nil {
			return true, err
		}
		return true, refuseUnless(len(packs) == 0 && string(data) == parity.OffText, name, "only a new store can go without parity")
	case kind != packFile && kind != parityFile && kind != recordFile:
		return false, nil
	case plain:
		return true, errPlain
	case kind == packFile:
		return true, refuseUnless(pack.NameOf(data) == packNamed(name), name, "it does not match its hash")
	case kind == parityFile:
		stored, err := store.Get(ctx, pack.Path(packNamed(name)), pack.MaxSize)
		if err != nil {
			return true, err
		}
		right := len(stored) > 0 && pack.NameOf(stored) == packNamed(name) && bytes.Equal(data, parity.Encode(stored))
		return true, refuseUnless(right, name, "it is not the parity of a whole pack")
	}
	return true, nil
}

// packNamed returns the pack that the path of a packFile or a parityFile names.
func packNamed(file string) [16]byte {
	name, _ := pack.ParseName(path.Base(file))
	return name
}
