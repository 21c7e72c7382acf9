package versions

import (
	"context"
	"fmt"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// watchParity notes for status each pack that a reader has to mend, and warns of the
// first. It also warns if parity was to be left out of a store that has it already.
func watchParity(ctx context.Context, r *repo.Repo, reader *read.Reader, opts *Options) {
	warn := opts.Notice
	if warn == nil {
		warn = func(string) {}
	}
	var once sync.Once
	var noting sync.Mutex
	reader.OnMend = func(p index.Pack) {
		once.Do(func() {
			warn(fmt.Sprintf("%s is damaged, and was mended in memory from its parity; the drive may have begun to fail, so run `yesterfs repair %s`",
				pack.Path(p.Name), r.Location()))
		})
		noting.Lock()
		defer noting.Unlock()
		check.NoteMended(r, p)
	}
	if !opts.NoParity {
		return
	}
	if enabled, _ := r.Parity.Enabled(ctx); enabled {
		warn(fmt.Sprintf("%s was created with parity, and keeps it; to turn it off, make a file named %s in its folder", r.Location(), parity.OffName))
	}
}
