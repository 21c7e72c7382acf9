package storage

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"unicode"
)

func FuzzLockFile(f *testing.F) {
	const holder = "yesterfs backup (process 1 on host, since today)"
	f.Add(slices.Concat(padded(holder, recordAt), leaseRecord{localLease, "TOKEN", holder}.encode(), beat(7)))
	f.Add([]byte("first\x1b[2J\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		state, err := readLockState(bytes.NewReader(data))
		if err != nil || strings.ContainsFunc(state.lockedError().Error(), unicode.IsControl) {
			t.Errorf("%q gives %+v, %v", data, state, err)
		}
	})
}
