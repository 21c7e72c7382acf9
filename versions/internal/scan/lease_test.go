package scan

import (
	"os"
	"os/signal"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// A file server holds a lease on a file that a client has open, and gives it up when asked.
func TestAFileUnderALeaseIsRead(t *testing.T) {
	dir := t.TempDir()
	holder, err := os.Create(filepath.Join(dir, "shared"))
	if err == nil {
		defer holder.Close()
		_, err = holder.WriteString("content")
	}
	if err != nil {
		t.Fatal(err)
	}
	asked := make(chan os.Signal, 1)
	signal.Notify(asked, unix.SIGIO)
	defer signal.Stop(asked)
	if _, err := unix.FcntlInt(holder.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		t.Skip("this filesystem has no leases:", err)
	}
	go func() {
		select {
		case <-asked:
			holder.Close()
		case <-t.Context().Done():
		}
	}()
	s := scanAfresh(t, dir)
	if s.BytesRead != int64(len("content")) || len(s.Warnings()) > 0 {
		t.Errorf("read %d bytes, with the warnings %v", s.BytesRead, s.Warnings())
	}
}
