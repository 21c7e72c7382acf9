package versions

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/sftp/sftptest"
)

func TestRandomHistoriesOverSFTPEqualTheModel(t *testing.T) {
	t.Parallel()
	eachSeed(t, soakSize(t, "YESTERFS_SFTP_HISTORIES", 3), func(t *testing.T, seed uint64) {
		t.Parallel()
		r := newModelRig(t, seed)
		r.location = sftptest.New(t).URL(r.location)
		r.runHistory(seed)
	})
}

func TestAWriterOverSFTPIsKilledOrSuspendedAtEachRequest(t *testing.T) {
	t.Parallel()
	eachInterruption(t, 41, func() lockless { return &overSFTP{} })
}

// overSFTP is a folder behind sftp, in which the rivals are remote and local by turns.
type overSFTP struct {
	t      *testing.T
	server *sftptest.Server
	folder string
}

func (o *overSFTP) place(t *testing.T, folder string) string {
	o.t, o.server, o.folder = t, sftptest.New(t), folder
	return o.server.URL(folder)
}

func (o *overSFTP) interrupt(n int, kill bool, pause func()) (end func() bool) {
	requests := newCountdown(n, pause)
	o.server.SetHook(func(sftptest.Request) bool { return !requests.next() || !kill })
	return func() bool {
		o.server.SetHook(nil)
		return requests.end()
	}
}

// rivalLocation spares the rival its wait, by making the lease's holder a process that cannot exist.
func (o *overSFTP) rivalLocation(n int) string {
	path := filepath.Join(o.folder, storage.LockName)
	text, _ := os.ReadFile(path)
	holder := regexp.MustCompile(`\(process \d+ on (\S+), since .{9}`)
	text = holder.ReplaceAllFunc(text, func(old []byte) []byte {
		dead := holder.ReplaceAll(old, []byte("(process 99999999 on $1, since "))
		return append(dead, strings.Repeat(" ", len(old)-len(dead))...)
	})
	if err := os.WriteFile(path, text, 0o600); err != nil {
		o.t.Error(err)
	}
	if n%2 == 0 {
		return o.folder
	}
	return sftptest.New(o.t).URL(o.folder)
}
