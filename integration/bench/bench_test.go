package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func makeTree(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	err := errors.Join(
		os.Mkdir(filepath.Join(dir, "sub"), 0o755),
		os.WriteFile(filepath.Join(dir, "sub/file"), make([]byte, 2*blockSize), 0o644),
		os.Symlink("sub/file", filepath.Join(dir, "link")))
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestEveryKindOfWrongCopyIsNoticed(t *testing.T) {
	want := makeTree(t)
	if err := compareTrees(want, makeTree(t)); err != nil {
		t.Fatal(err)
	}
	for name, spoil := range map[string]func(file, link string) error{
		"wrong byte": func(file, _ string) error { return overwrite(file, 2*blockSize-1, []byte{1}) },
		"shorter":    func(file, _ string) error { return os.Truncate(file, blockSize) },
		"longer":     func(file, _ string) error { return os.Truncate(file, 2*blockSize+1) },
		"missing":    func(file, _ string) error { return os.Remove(file) },
		"extra":      func(file, _ string) error { return os.Mkdir(file+"2", 0o755) },
		"other link": func(_, link string) error { return errors.Join(os.Remove(link), os.Symlink("sub", link)) },
	} {
		got := makeTree(t)
		if err := spoil(filepath.Join(got, "sub/file"), filepath.Join(got, "link")); err != nil {
			t.Fatal(err)
		}
		if compareTrees(want, got) == nil {
			t.Errorf("%s: not noticed", name)
		}
	}
}

func TestTheRatioIsToTheBestOfTheThreePeers(t *testing.T) {
	all := map[string]figures{yesterfs: {nextBackup: 0.6}, borg: {nextBackup: 2}, borgSmall: {nextBackup: 0.2}, rdiff: {nextBackup: 0.1}}
	if got, want := judge(all, nextBackup, 0.4), []string{"0.300", "0.40", verdict(true)}; !slices.Equal(got, want) {
		t.Errorf("without kopia: got %q, want %q", got, want)
	}
	all[kopia] = figures{nextBackup: 0.8}
	if got, want := judge(all, nextBackup, 0.4), []string{"0.750", "0.40", verdict(false)}; !slices.Equal(got, want) {
		t.Errorf("with kopia: got %q, want %q", got, want)
	}
}

func TestABusyHostMakesARunUnfitToPublish(t *testing.T) {
	start := parseProcessorTime("cpu  100 0 100 700 0 0 0 100 50 0\ncpu0 1 1 1 1 1 1 1 1 1 1\n")
	for stat, want := range map[string]string{
		"cpu  600 0 300 970 0 0 0 130 450 0": "Steal time was 3.0%.",
		"cpu  600 0 300 969 0 0 0 131 450 0": "**Steal time was 3.1%, over 3%: these times are unfit to publish.**",
	} {
		if got := describeSteal(parseProcessorTime(stat).stealSince(start)); got != want {
			t.Errorf("%s: got %q", stat, got)
		}
	}
}

func TestReleasesSortByNumber(t *testing.T) {
	want := strings.Fields("6.1.0-9 6.1.0-47 6.2.1 6.12.99+deb12 6.12.107+deb12")
	got := slices.Sorted(slices.Values(want))
	if slices.SortFunc(got, compareVersions); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
