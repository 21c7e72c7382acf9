package parity

import (
	"bytes"
	"errors"
	"syscall"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/simfs"
)

func TestOnAFullDiskThePackComesFirst(t *testing.T) {
	data := noise(1, 100_000)
	for range 20 { // the two files race for the room
		disk := simfs.New()
		disk.SetQuota(int64(len(data)) + 100)
		files := NewStore(storage.NewFolderOn(disk, "/store"))
		if err := files.PutPack(t.Context(), pack.NameOf(data), data); err != nil {
			t.Fatal(err)
		}
		if state, err := files.Check(t.Context(), pack.NameOf(data), data); state != Missing || err != nil {
			t.Fatalf("the parity's state is %d: %v", state, err)
		}
	}
}

func TestAFullDiskDoesNotCostADamagedPackItsParity(t *testing.T) {
	ctx, data, disk := t.Context(), noise(2, 100_000), simfs.New()
	name, files := pack.NameOf(data), NewStore(storage.NewFolderOn(disk, "/store"))
	if err := errors.Join(files.PutPack(ctx, name, data), disk.FlipBit("/store/"+pack.Path(name), 5000)); err != nil {
		t.Fatal(err)
	}
	disk.SetQuota(disk.Used() + 50_000)
	if err := files.PutPack(ctx, name, data); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("rewriting the pack gives %v", err)
	}
	if whole, err := files.Mend(ctx, name); err != nil || !whole.Mended || !bytes.Equal(whole.Data, data) {
		t.Errorf("the pack is not mended: %v", err)
	}
}
