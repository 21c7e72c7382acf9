package main

import (
	"slices"
	"strings"
	"testing"
)

func TestCommandLineKnowsTheCallsOfMount(t *testing.T) {
	for argv, want := range map[string]string{
		"yesterfs":                            "",
		"yesterfs points /s":                  "points /s",
		"yesterfs mount /s -o ro":             "mount /s -o ro",
		"yesterfs /s /m -o rw,dev":            "mount --quiet /s /m --options=rw,dev",
		"/sbin/mount.yesterfs /s /m":          "mount --quiet /s /m",
		"mount.fuse.yesterfs /s /m -sn -t x":  "mount --quiet /s /m --options=sloppy",
		"mount.fuse.yesterfs /s /m -f -o ro":  "mount --quiet /s /m --options=fake --options=ro",
		"mount.fuse.yesterfs h:s /m -v -o ro": "mount --quiet h:s /m --options=ro",
	} {
		if got := strings.Join(commandLine(strings.Fields(argv)), " "); got != want {
			t.Errorf("%q becomes %q, want %q", argv, got, want)
		}
	}
}

func TestSplitOptionsHonoursQuotes(t *testing.T) {
	for list, want := range map[string][]string{
		"":                nil,
		"ro,,a=1,":        {"ro", "a=1"},
		`a="x,y=z",b`:     {"a=x,y=z", "b"},
		`ro,a="unended,b`: {"ro", "a=unended,b"},
	} {
		if got := splitOptions(list); !slices.Equal(got, want) {
			t.Errorf("%q gives %q, want %q", list, got, want)
		}
	}
}
