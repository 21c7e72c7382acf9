package remote

import (
	"os/exec"
	"testing"
)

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
