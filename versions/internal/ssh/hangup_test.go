package ssh

import (
	"context"
	"os"
	"testing"
	"time"
)

type fakeConn struct{ err error }

func (c *fakeConn) Err() error { return c.err }
func (c *fakeConn) Stop()      { c.err = os.ErrClosed }

func TestOnlyAConnectionThatCanBeMadeAgainIsHungUp(t *testing.T) {
	for _, c := range []struct{ attended, pinned, replaced bool }{{replaced: true}, {attended: true}, {pinned: true}} {
		r, err := Connect(t.Context(), func(context.Context, time.Duration) (*fakeConn, error) { return new(fakeConn), nil })
		if err != nil {
			t.Fatal(err)
		}
		r.attended, r.pinned = c.attended, c.pinned
		first, _ := r.Get(t.Context())
		r.HangUp()
		if next, err := r.Get(t.Context()); err != nil || next.Err() != nil || (next != first) != c.replaced {
			t.Errorf("%+v: the next connection is %+v, %v", c, next, err)
		}
	}
}
