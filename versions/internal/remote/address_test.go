package remote

import (
	"os/exec"
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for location, want := range map[string]string{
		"host:backups":              "host:backups = host yesterfs serve",
		"me@host:~/backups/":        "me@host:backups = me@host yesterfs serve",
		"host:~/../shared":          "host:../shared = host yesterfs serve",
		"ssh://host:22/~/a/../../x": "ssh://host:22/~/../x = -p 22 host yesterfs serve",
		"host:/a@b:c":               "host:/a@b:c = host yesterfs serve",
		"me@work@[::1]:/srv":        "me@work@[::1]:/srv = me@work@::1 yesterfs serve",
		"ssh://host/srv":            "host:/srv = host yesterfs serve",
		"ssh://me@host:2222/srv//x": "ssh://me@host:2222/srv/x = -p 2222 me@host yesterfs serve",
		"ssh://[::1]:22/~/x":        "ssh://[::1]:22/~/x = -p 22 ::1 yesterfs serve",
	} {
		a, err := ParseAddress(location)
		if got := a.String() + " = " + strings.Join(sshArguments(a, ""), " "); err != nil || got != want {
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

func TestTheRemoteProgramStaysOneWord(t *testing.T) {
	for _, path := range []string{"/opt/yesterfs", "a b", "it's", "a;b", "$(x)", "-oX", "a\nb", "~/a b"} {
		word := shellWord(path)
		sh := exec.Command("sh", "-c", "printf %s "+word)
		sh.Env = []string{"HOME=~"}
		if got, err := sh.Output(); err != nil || string(got) != path || word[0] == '-' {
			t.Errorf("%q as %s gives %q, %v", path, word, got, err)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	f.Add("me@[::1]:a")
	f.Add("ssh://me@host:22/~/a")
	f.Fuzz(func(t *testing.T, location string) {
		if a, err := ParseAddress(location); err == nil {
			args := sshArguments(a, "")
			if host := args[len(args)-3]; host[0] == '-' || strings.ContainsAny(host, " \n;$`'\"") {
				t.Errorf("%q gives the host %q", location, host)
			}
		}
	})
}
