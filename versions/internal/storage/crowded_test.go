package storage_test

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func TestALargeFolderIsSearchedOnlyAfterAWriterHasDied(t *testing.T) {
	f := storage.NewFolder(t.TempDir())
	must(t, f.Put(t.Context(), "packs/a", nil))
	packs := filepath.Join(f.Path(), "packs")
	for n := range 1000 {
		must(t, os.Link(filepath.Join(packs, "a"), filepath.Join(packs, fmt.Sprintf("%0250d", n))))
	}
	if info, err := os.Stat(packs); err != nil || info.Size() < 200<<10 {
		t.Skip("on this filesystem a folder's size does not show its names")
	}
	must(t, os.WriteFile(filepath.Join(packs, ".tmp-1"), nil, 0o600))
	survives := func(ctx context.Context) error {
		unlock, err := f.Lock(ctx, "next")
		must(t, err)
		unlock()
		_, err = os.Stat(filepath.Join(packs, ".tmp-1"))
		return err
	}
	must(t, survives(t.Context()))
	wantErr(t, survives(storage.Thorough(t.Context())), fs.ErrNotExist)
	must(t, os.WriteFile(filepath.Join(packs, ".tmp-1"), nil, 0o600))
	must(t, os.WriteFile(filepath.Join(f.Path(), storage.LockName), []byte(deadHolder(t)+"\n"), 0o600))
	wantErr(t, survives(t.Context()), fs.ErrNotExist)
}
