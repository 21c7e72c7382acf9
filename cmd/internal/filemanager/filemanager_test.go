package filemanager

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// desktop gives a test a home folder, and a PATH with just these file managers.
func desktop(t *testing.T, managers ...string) (home string) {
	home = t.TempDir()
	for variable, dir := range map[string]string{"XDG_DATA_HOME": "data", "XDG_CONFIG_HOME": "config", "XDG_CONFIG_DIRS": "system", "PATH": "bin"} {
		t.Setenv(variable, filepath.Join(home, dir))
	}
	for _, name := range managers {
		write(t, home+"/bin/"+name, "")
	}
	return home
}

func write(t *testing.T, path, content string) {
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o755)); err != nil {
		t.Fatal(err)
	}
}

func TestOnlyInstalledManagersGetTheEntryAndANameStaysAName(t *testing.T) {
	home := desktop(t, "nautilus", "nemo")
	program := home + `/it's 100% "odd"/yesterfs`
	write(t, program, "#!/bin/sh\nprintf '[%s]' \"$@\"\n")
	if managers, err := Install(program); err != nil || !slices.Equal(managers, []string{"Nautilus", "Nemo"}) {
		t.Fatal(managers, err)
	}
	const address = "file:///it's%20$(exit)%25F"
	script := exec.Command(home+"/data/nautilus/scripts/"+label, "it's $(exit)")
	script.Env = []string{"PATH=/usr/bin:/bin", "NAUTILUS_SCRIPT_SELECTED_URIS=" + address + "\nfile:///second\n"}
	if said, err := script.Output(); string(said) != "[browse][--notify][--]["+address+"]" {
		t.Errorf("the script ran %q, %v", said, err)
	}
	err := Remove()
	if left, _ := filepath.Glob(home + "/[cd]*/*/*/*"); err != nil || left != nil {
		t.Errorf("%q is left, %v", left, err)
	}
}

const ownActions = "<?xml version=\"1.0\"?>\n<!-- mine -->\n<actions>\n<action><name>Mine &amp; yours</name><unique-id>1-1</unique-id></action>\n</actions>\n"

func TestThunarKeepsItsOtherActions(t *testing.T) {
	for _, place := range []string{"config", "system", "dotfiles"} {
		home := desktop(t, "thunar")
		file := home + "/config/" + thunarFile
		write(t, home+"/"+place+"/"+thunarFile, ownActions)
		if place == "dotfiles" {
			if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.Symlink(home+"/dotfiles/"+thunarFile, file)); err != nil {
				t.Fatal(err)
			}
			file = home + "/dotfiles/" + thunarFile
		}
		_, first := Install("/old/yesterfs")
		_, second := Install("/a&b 5%/yesterfs")
		got, _ := os.ReadFile(file)
		if text := string(got); errors.Join(first, second) != nil || strings.Count(text, "<action>") != 2 || !strings.Contains(text, "/a&amp;b 5%%/yesterfs") {
			t.Errorf("%s: %v, %v, and the file is\n%s", place, first, second, got)
		}
		err := Remove()
		if got, _ = os.ReadFile(file); err != nil || string(got) != ownActions {
			t.Errorf("%s: %v, and afterwards the file is\n%s", place, err, got)
		}
	}
}

func TestABrokenThunarFileIsLeftAlone(t *testing.T) {
	home := desktop(t, "thunar", "dolphin")
	write(t, home+"/config/"+thunarFile, ownActions[:80])
	managers, err := Install("/usr/bin/yesterfs")
	if got, _ := os.ReadFile(home + "/config/" + thunarFile); err == nil || string(got) != ownActions[:80] || !slices.Equal(managers, []string{"Dolphin"}) {
		t.Errorf("%v, %v, and the file is\n%s", managers, err, got)
	}
}

func FuzzReplaceAction(f *testing.F) {
	f.Add([]byte(ownActions))
	f.Add([]byte("\ufeff<actions/>"))
	f.Fuzz(func(t *testing.T, file []byte) {
		action := thunarAction("/usr/bin/yesterfs")
		once, err := replaceAction(file, action)
		if err != nil {
			return
		}
		if twice, err := replaceAction(once, action); err != nil || !bytes.Equal(once, twice) || !bytes.Contains(once, []byte(action)) {
			t.Errorf("%q gives %q, then %q, %v", file, once, twice, err)
		}
	})
}
