package versions

import (
	"context"

	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// dial is connect for a location behind ssh.
func dial(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	address, err := remote.ParseAddress(location)
	if err != nil {
		return nil, "", fault.BadArgument(err)
	}
	client, err := remote.Dial(ctx, address, remote.Options{Program: opts.RemoteProgram, UploadLimit: opts.UploadLimit, Classes: command.Classes()})
	if err != nil {
		return nil, "", err
	}
	return client, address.String(), nil
}
