package versions

import (
	"context"
	"errors"
	"io"

	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// ServeOptions says what a client may do.
type ServeOptions struct {
	// Root confines the client to the stores under this folder, at which its relative paths start.
	Root string
	// AppendOnly refuses whatever could lose a point.
	AppendOnly bool
}

// Serve is the centre's end of a remote location. It answers one client, whose
// bytes it reads from in, until that leaves or has been silent for 30 seconds. It
// may return with a read of in or a write to out still blocked.
func Serve(ctx context.Context, in io.Reader, out io.Writer, opts ServeOptions) error {
	return (&command.Server{Root: opts.Root, AppendOnly: opts.AppendOnly, Open: openAtCentre}).Serve(ctx, in, out)
}

func openAtCentre(ctx context.Context, folder *storage.Folder, repairing bool) (*command.Store, error) {
	noKey := func() ([]byte, error) { return nil, errors.New("the store is encrypted, and the centre holds no key") }
	s, err := openOn(ctx, folder, folder.Path(), Options{Password: noKey, repairing: repairing}, openStore)
	if err != nil {
		return nil, err
	}
	return s.shared, nil
}
