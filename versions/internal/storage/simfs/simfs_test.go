package simfs

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestPowerCutReachesEveryOutcome(t *testing.T) {
	disk := New()
	d, _ := disk.OpenDir("/", true)
	w, _ := d.Create("old")
	_, err := w.Write([]byte("a"))
	err = errors.Join(err, w.Sync(), d.Sync(), d.Rename("old", "new"))
	if _, writeErr := w.Write([]byte("bc")); err != nil || writeErr != nil {
		t.Fatal(err, writeErr)
	}
	names, contents := map[string]bool{}, map[string]bool{}
	for seed := range uint64(300) {
		after := disk.Clone().PowerCut(seed)
		data, _ := after.ReadFile(after.Files()[0])
		names[strings.Join(after.Files(), "")], contents[string(data)] = true, true
	}
	got := slices.Concat(slices.Sorted(maps.Keys(names)), slices.Sorted(maps.Keys(contents)))
	if want := []string{"/new", "/new/old", "/old", "a", "a\x00\x00", "a\x00c", "ab", "ab\x00", "abc"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDamageStaysOnItsCopy(t *testing.T) {
	disk := New()
	d, _ := disk.OpenDir("/", true)
	for _, name := range []string{"a", "b"} {
		w, _ := d.Create(name)
		if _, err := w.Write([]byte("abc")); errors.Join(err, d.Sync()) != nil {
			t.Fatal(err)
		}
	}
	damaged := disk.Clone()
	if err := errors.Join(damaged.FlipBit("/a", 8), damaged.Truncate("/a", 2), damaged.Remove("/b")); err != nil {
		t.Fatal(err)
	}
	damaged = damaged.PowerCut(0)
	before, _ := disk.ReadFile("/a")
	after, _ := damaged.ReadFile("/a")
	if string(before) != "abc" || string(after) != "ac" || len(disk.Files()) != 2 || len(damaged.Files()) != 1 {
		t.Errorf("%q in %q became %q in %q", before, disk.Files(), after, damaged.Files())
	}
}
