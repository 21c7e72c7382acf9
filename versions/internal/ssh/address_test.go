package ssh

import (
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for location, want := range map[string]string{
		"host:backups":              "host:backups = host yesterfs serve",
		"me@host:~/backups/":        "me@host:backups = me@host yesterfs serve",
		"host:~/../shared":          "host:../shared = host yesterfs serve",
		"ssh://host:22/~/a/../../x": "ssh://host:22/~/../x = -p 22 host yesterfs serve",
		`DOMAIN\me@host:x`:          `DOMAIN\me@host:x = DOMAIN\me@host yesterfs serve`,
		"host:/a@b:c":               "host:/a@b:c = host yesterfs serve",
		"me@work@[::1]:/srv":        "me@work@[::1]:/srv = me@work@::1 yesterfs serve",
		"ssh://host/srv":            "host:/srv = host yesterfs serve",
		"ssh://me@host:2222/srv//x": "ssh://me@host:2222/srv/x = -p 2222 me@host yesterfs serve",
		"ssh://[::1]:22/~/x":        "ssh://[::1]:22/~/x = -p 22 ::1 yesterfs serve",
	} {
		a, err := ParseAddress(location)
		if got := a.String() + " = " + strings.Join(a.arguments("yesterfs", "serve"), " "); err != nil || got != want {
			t.Errorf("%s gives %q, %v", location, got, err)
		}
	}
	for _, location := range []string{
		"-oProxyCommand=x:p", "-u@host:p", "me@-host:p", "ssh://-host/p", "host:", "@host:p", "ho st:p", "h$(x):p",
		"ssh://host", "ssh://host:0/p", "ssh://host:-p/p", "ssh:///p", "sftp://host/p", "[-x]:p", "[::1:p", "s3:/bucket", "ssh:host/p",
	} {
		if a, err := ParseAddress(location); err == nil {
			t.Errorf("%s is taken for %+v", location, a)
		}
	}
}

func TestSFTPAddresses(t *testing.T) {
	for location, want := range map[string]string{
		"sftp://host/srv//x/":          "sftp://host/srv/x = host -s sftp",
		"sftp://me@host:23/~/a/../b":   "sftp://me@host:23/~/b = -p 23 me@host -s sftp",
		"sftp://host/~":                "sftp://host/~ = host -s sftp",
		`sftp://DOMAIN\me@[::1]/a b:c`: `sftp://DOMAIN\me@[::1]/a b:c = DOMAIN\me@::1 -s sftp`,
	} {
		a, err := ParseSFTP(location)
		if got := a.String() + " = " + strings.Join(a.arguments("-s", "sftp"), " "); err != nil || got != want {
			t.Errorf("%s gives %q, %v", location, got, err)
		}
	}
	for _, location := range []string{"sftp://host", "sftp://-host/p", "sftp://host:path/p", "sftp://me:secret@host/p", `sftp://me\@host/p`, `sftp://a\b/p`} {
		if a, err := ParseSFTP(location); err == nil {
			t.Errorf("%s is taken for %+v", location, a)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	f.Add("me@[::1]:a")
	f.Add("ssh://me@host:22/~/a")
	f.Fuzz(func(t *testing.T, location string) {
		if a, err := ParseAddress(location); err == nil {
			args := a.arguments("yesterfs", "serve")
			if host := args[len(args)-3]; host[0] == '-' || strings.ContainsAny(host, " \n;$`'\"") {
				t.Errorf("%q gives the host %q", location, host)
			}
		}
	})
}
