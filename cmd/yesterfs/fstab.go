package main

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
)

// commandLine returns the program's arguments, given argv. mount(8) reaches the
// program in two ways, and both become the mount command:
//
//	yesterfs STORE MOUNTPOINT -o OPTIONS                     by way of mount.fuse3
//	mount.fuse.yesterfs STORE MOUNTPOINT [-sfnv] -o OPTIONS  or mount.yesterfs, as a symlink
func commandLine(argv []string) []string {
	args := argv[1:]
	isCommand := func(cmd *cli.Command) bool { return cmd.Name == args[0] }
	byName := strings.HasPrefix(filepath.Base(argv[0]), "mount.")
	byShape := len(args) == 4 && args[2] == "-o" && !slices.ContainsFunc(program().Commands, isCommand)
	if !byName && !byShape {
		return args
	}
	words, options := []string{"mount", "--quiet"}, []string{}
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "-t" && i+1 < len(args):
			i++
		case arg == "-o" && i+1 < len(args):
			i++
			options = append(options, "--options="+args[i])
		case len(arg) > 1 && arg[0] == '-' && strings.Trim(arg[1:], "sfnv") == "":
			if strings.Contains(arg, "s") {
				words = append(words, "--options=sloppy")
			}
			if strings.Contains(arg, "f") {
				words = append(words, "--options=fake")
			}
		default:
			words = append(words, arg)
		}
	}
	return append(words, options...)
}

// Options that mount(8) acts on by itself, or that change nothing here: a mount is
// always ro, nosuid and nodev, although mount.fuse3 adds rw, suid and dev unasked.
var ignoredMountOptions = strings.Fields(`defaults ro rw suid nosuid dev nodev auto noauto nofail _netdev
	user users nouser owner group comment sync async dirsync atime noatime diratime nodiratime relatime
	norelatime strictatime nostrictatime lazytime nolazytime mand nomand iversion noiversion silent loud
	default-permissions auto-unmount subtype`)

// applyOptions sets flags from lists of options as in fstab, where each long flag is
// an option too. It reports whether there is anything to mount.
func (m *mountFlags) applyOptions(flags *pflag.FlagSet, lists []string) (wanted bool, err error) {
	var options []string
	for _, list := range lists {
		options = append(options, splitOptions(list)...)
	}
	wanted = true
	for _, option := range options {
		key, value, hasValue := strings.Cut(option, "=")
		name := key[:min(len(key), 1)] + strings.ReplaceAll(key[min(len(key), 1):], "_", "-")
		flag := flags.Lookup(name)
		switch {
		case name == "exec" || name == "noexec":
			m.noExec = name == "noexec"
		case name == "remount" || name == "fake":
			wanted = false
		case slices.Contains(ignoredMountOptions, name), strings.HasPrefix(strings.ToLower(name), "x-"):
		case flag == nil || flag.Hidden || name == "options" || name == "help":
			if !slices.Contains(options, "sloppy") {
				return false, cli.Usagef("%q is not an option of this mount; beside the usual ones it takes its own flags, as in allow_other,cache-size=100M", key)
			}
		case !hasValue && flag.NoOptDefVal == "":
			return false, cli.Usagef("the option %s needs a value, as in %s=VALUE", key, key)
		default:
			if !hasValue {
				value = flag.NoOptDefVal
			}
			if err := flags.Set(name, value); err != nil {
				return false, cli.Usagef("%w", err)
			}
		}
	}
	return wanted, nil
}

// splitOptions splits at commas, except within double quotes, as mount(8) does.
func splitOptions(list string) []string {
	var options []string
	quoted, start := false, 0
	for i, c := range []byte(list + ",") {
		if c == '"' {
			quoted = !quoted
		}
		if c == ',' && (!quoted || i == len(list)) {
			if key, value, found := strings.Cut(list[start:i], `="`); found {
				options = append(options, key+"="+strings.TrimSuffix(value, `"`))
			} else if key != "" {
				options = append(options, key)
			}
			start = i + 1
		}
	}
	return options
}
