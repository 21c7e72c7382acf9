package cli

import (
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

// namesFile reports whether the value with this name is a path.
func namesFile(value string) bool {
	return slices.Contains([]string{"FILE", "DIR", "FOLDER", "PATH", "SOURCE", "STORE", "DEST", "OTHER", "MOUNTPOINT"}, value)
}

// ExpandHome does what quotes, or the = of an option, kept the shell from doing: it
// replaces a leading ~, ~user or $HOME. If the working folder holds something of
// that very name, the path is left as it is.
func ExpandHome(path string) string {
	first, _, _ := strings.Cut(path, "/")
	var home string
	if first == "~" || first == "$HOME" || first == "${HOME}" {
		home = os.Getenv("HOME")
	} else if name, ok := strings.CutPrefix(first, "~"); ok {
		if account, err := user.Lookup(name); err == nil {
			home = account.HomeDir
		}
	}
	if home == "" {
		return path
	}
	if _, err := os.Lstat(first); err == nil {
		return path
	}
	return home + path[len(first):]
}

// parse reads a command line, and expands the home folder in the options that name files.
func parse(flags *pflag.FlagSet, args []string) error {
	return flags.ParseAll(args, func(flag *pflag.Flag, value string) error {
		if name, _ := pflag.UnquoteUsage(flag); namesFile(name) {
			value = ExpandHome(value)
		}
		return flags.Set(flag.Name, value)
	})
}

// expandArguments does the same for positional arguments. A PATH is left to its
// command, since it may name something in a store, where ~ is a name like any other.
func (c *Command) expandArguments(args []string) []string {
	for i, param := range c.assign(len(args)) {
		if namesFile(param.name) && param.name != "PATH" {
			args[i] = ExpandHome(args[i])
		}
	}
	return args
}
