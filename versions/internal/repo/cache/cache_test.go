package cache

import (
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"testing"
)

func TestTheCacheIsTheAccountsOwn(t *testing.T) {
	account, err := user.LookupId(strconv.Itoa(os.Geteuid()))
	if err != nil {
		t.Skip("this user has no account:", err)
	}
	expect := func(home, wantHome string) {
		t.Helper()
		t.Setenv("XDG_CACHE_HOME", "")
		t.Setenv("HOME", home)
		if got, want := defaultRoot(), filepath.Join(wantHome, ".cache", "yesterfs"); got != want {
			t.Errorf("with HOME=%s the cache is %q; want %q", home, got, want)
		}
	}
	home := t.TempDir()
	expect(home, home)
	expect("", account.HomeDir)
	if os.Geteuid() == 0 && os.Chown(home, 65534, 65534) == nil {
		expect(home, account.HomeDir)
		t.Setenv("XDG_CACHE_HOME", filepath.Join(home, "not", "made"))
		if got, want := defaultRoot(), filepath.Join(account.HomeDir, ".cache", "yesterfs"); got != want {
			t.Errorf("with another's XDG_CACHE_HOME the cache is %q; want %q", got, want)
		}
	}
}
