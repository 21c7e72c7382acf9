package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// fileKind is one of the kinds of file that a client can name.
type fileKind int

const (
	configFile fileKind = iota
	spareFile
	packFile
	logFile
	parityFile
	noParityFile
	recordFile
)

func (k fileKind) limit() int64 {
	return [...]int64{
		configFile: seal.MaxConfig, spareFile: repo.LargeSpare, packFile: pack.MaxSize, logFile: storage.MaxFile,
		parityFile: parity.MaxSize, noParityFile: parity.MaxSize, recordFile: check.MaxRecord,
	}[k]
}

func kindOf(name string) (fileKind, error) {
	dir, base := path.Split(name)
	_, isPack := pack.ParseName(base)
	_, _, _, isEntry := journal.ParsePart(base)
	switch {
	case slices.Contains(repo.ConfigPaths[:], name):
		return configFile, nil
	case name == "spare":
		return spareFile, nil
	case name == parity.OffName:
		return noParityFile, nil
	case name == check.RecordName:
		return recordFile, nil
	case dir == parity.Dir+"/" && isPack:
		return parityFile, nil
	case dir == pack.Dir+"/" && isPack:
		return packFile, nil
	case dir == journal.Dir+"/" && isEntry:
		return logFile, nil
	}
	return 0, fmt.Errorf("%.300q is not the name of a file in a store: %w", name, fs.ErrInvalid)
}

var errPlain = errors.New("the files of a plain store are written by the centre alone")

// admit decides whether a client may put a file, and reports if it is there already.
func (c *Centre) admit(ctx context.Context, store *storage.Folder, name string, kind fileKind, data []byte) (present bool, err error) {
	config, err := repo.ReadConfig(ctx, store, store.Path(), true)
	if errors.Is(err, repo.ErrNoStore) && name == repo.ConfigPaths[0] {
		_, err := seal.DecodeConfig(data)
		return false, refuseUnless(err == nil, name, "it is not a config")
	} else if err != nil {
		return false, err
	}
	if decided, err := admitHarmless(ctx, store, name, kind, data, config.Key == nil); decided {
		return false, err
	}
	// Between a plain store's config and its first log entry, its client is still creating it.
	guarded := c.AppendOnly || config.Key == nil
	if guarded {
		old, err := store.Get(ctx, name, kind.limit())
		switch {
		case err == nil && bytes.Equal(old, data):
			return true, nil
		case err == nil && c.AppendOnly:
			return false, storage.ErrAppendOnly
		case err == nil:
			return false, errPlain
		case !errors.Is(err, fs.ErrNotExist):
			return false, err
		}
	}
	switch kind {
	case configFile:
		next, err := seal.DecodeConfig(data)
		same := bytes.Equal(data, config.Encode())
		return false, refuseUnless(same || !guarded && err == nil && next.ID == config.ID && next.Key != nil, name, "it is not this store's config")
	case logFile:
		if config.Has(seal.SplitEntries) && !guarded { // a part alone cannot be compared with the entry's hash
			return false, nil
		}
		e, err := journal.Parse(data)
		if err != nil || name != e.Name().Paths()[0] && name != e.Name().Paths()[1] {
			return false, refuseUnless(false, name, "it does not match its hash")
		}
		if guarded {
			return false, admitEntry(ctx, store, e, config.Key == nil)
		}
	}
	return false, nil
}

// admitEntry lets the log grow at its end only. A second entry with an old number
// would hide the true one from --as-of.
func admitEntry(ctx context.Context, store *storage.Folder, e *journal.Entry, plain bool) error {
	log, err := journal.List(ctx, store)
	if err != nil {
		return err
	}
	if _, twin := log.Find(e.Position); twin {
		return nil
	}
	if plain {
		packs, err := store.List(ctx, pack.Dir)
		if err != nil {
			return err
		}
		if len(log.Entries)+len(packs) > 0 {
			return errPlain
		}
	}
	if !log.Head.Is(e.Prev) {
		return fmt.Errorf("log entry %d does not follow the last one, and %w", e.Seq, storage.ErrAppendOnly)
	}
	return nil
}

func refuseUnless(ok bool, name, why string) error {
	if ok {
		return nil
	}
	return fmt.Errorf("%s was not written: %s: %w", name, why, fs.ErrInvalid)
}

func (c *Centre) admitDelete(ctx context.Context, store *storage.Folder, name string) error {
	if c.AppendOnly {
		return storage.ErrAppendOnly
	}
	kind, err := kindOf(name)
	if err != nil {
		return err
	}
	config, err := repo.ReadConfig(ctx, store, store.Path(), true)
	switch {
	case err != nil:
		return err
	case config.Key == nil:
		return errPlain
	case kind == configFile:
		return errors.New("a store's config cannot be deleted")
	}
	return nil
}
