// Package filemanager adds "Earlier versions" to the right-click menus of Nautilus,
// Dolphin, Nemo and Thunar, for the present user. The entry runs yesterfs browse.
//
// Each file manager puts the selected name into the command in its own way. For each,
// the way is used by which no character of a name can become part of the command.
package filemanager

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

const (
	label     = "Earlier versions"
	icon      = "document-open-recent"
	arguments = " browse --notify -- "
)

// ownFile is an entry that has a file to itself, below the user's data folder.
type ownFile struct {
	manager, path string
	content       func(program string) string
}

var ownFiles = []ownFile{
	{"Nautilus", "nautilus/scripts/" + label, func(program string) string {
		// Nautilus drops a % from a script's arguments, but the addresses in this variable
		// are exact. With nothing selected, the script runs in the folder that is shown.
		return "#!/bin/sh\n" + `first=$(printf %s "$NAUTILUS_SCRIPT_SELECTED_URIS" | head -n 1)` + "\n" +
			"exec " + shellQuote(program) + arguments + `"${first:-${1:-.}}"` + "\n"
	}},
	{"Dolphin", "kio/servicemenus/yesterfs.desktop", func(program string) string {
		quoted := `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "`", "\\`", "$", `\$`).Replace(program) + `"`
		if strings.Contains(program, "%") { // Dolphin looks the first word up before it turns %% into %.
			quoted = "env " + quoted
		}
		return "[Desktop Entry]\nType=Service\nMimeType=all/all;\nActions=browse;\n" +
			"X-KDE-ServiceTypes=KonqPopupMenu/Plugin\nX-KDE-Priority=TopLevel\nX-KDE-Protocols=file\nX-KDE-RequiredNumberOfUrls=1\n\n" +
			"[Desktop Action browse]\nName=" + label + "\nIcon=" + icon + "\nExec=" + execValue(quoted) + arguments + "%f\n"
	}},
	{"Nemo", "nemo/actions/yesterfs.nemo_action", func(program string) string {
		// Nemo does not escape the quotes in a path, but an address has no double ones.
		return "[Nemo Action]\nName=" + label + "\nIcon-Name=" + icon + "\nSelection=s\nExtensions=any;\nQuote=double\n" +
			"Exec=" + execValue(shellQuote(program)) + arguments + "%U\n"
	}},
}

func shellQuote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// execValue escapes a command for the Exec line of a key file.
func execValue(command string) string {
	return strings.NewReplacer(`\`, `\\`, "%", "%%").Replace(command)
}

func isInstalled(manager string) bool {
	_, err := exec.LookPath(strings.ToLower(manager))
	return err == nil
}

// Install adds the entry to each file manager that is installed, and returns their
// names. program is the absolute path of yesterfs. One that fails does not stop the rest.
func Install(program string) (managers []string, err error) {
	if !utf8.ValidString(program) || strings.ContainsFunc(program, unicode.IsControl) {
		return nil, fmt.Errorf("a file manager cannot run %q; move the program to a plainer path", program)
	}
	add := func(manager string, write func() error) {
		if !isInstalled(manager) {
			return
		}
		if failed := write(); failed != nil {
			err = errors.Join(err, fmt.Errorf("cannot add %q to %s: %w", label, manager, failed))
		} else {
			managers = append(managers, manager)
		}
	}
	for _, f := range ownFiles {
		add(f.manager, func() error {
			data, err := paths.Data()
			if err != nil {
				return err
			}
			// Nautilus and Dolphin use only files that may be run.
			path := filepath.Join(data, f.path)
			return cmp.Or(paths.WriteFile(path, []byte(f.content(program))), os.Chmod(path, 0o755))
		})
	}
	add("Thunar", func() error { return editThunarActions(thunarAction(program)) })
	return managers, err
}

// Remove takes the entry out of every file manager that has it.
func Remove() error {
	data, err := paths.Data()
	if err != nil {
		return err
	}
	for _, f := range ownFiles {
		err = errors.Join(err, paths.RemoveFile(filepath.Join(data, f.path)))
	}
	return errors.Join(err, editThunarActions(""))
}
