package main

import (
	"errors"
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/pflag"
)

func TestAsOfIsDecimalAndCountsFromOne(t *testing.T) {
	for text, want := range map[string]logEntry{"7": 7, "0000000012": 12, "0000000009": 9, "0": 0, "-1": 0, "0x10": 0, "2009-07-21": 0} {
		flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
		access := addStoreFlags(flags, readsStore)
		if err := flags.Set("as-of", text); access.asOf != want || (err != nil) != (want == 0) {
			t.Errorf("--as-of %s: got %d, %v; want %d", text, access.asOf, err, want)
		}
	}
}

func TestOnlyTheStoresOwnPermissionsGetItsRemedy(t *testing.T) {
	for path, want := range map[string]bool{"/srv/b": true, "/srv/b/lock": true, "/srv/b.password": false, "/home/ann": false} {
		err := new(storeFlags).explain(&fs.PathError{Op: "open", Path: path, Err: syscall.EACCES}, "/srv/b/")
		if strings.Contains(err.Error(), "this user owns") != want || !errors.Is(err, fs.ErrPermission) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
