package filemanager

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
)

const (
	thunarFile = "Thunar/uca.xml"
	thunarID   = "yesterfs-browse"
)

func thunarAction(program string) string {
	var command strings.Builder
	_ = xml.EscapeText(&command, []byte(strings.ReplaceAll(shellQuote(program), "%", "%%")+arguments+"%f")) // A Builder never fails.
	return "<action>\n\t<icon>" + icon + "</icon>\n\t<name>" + label + "</name>\n\t<unique-id>" + thunarID + "</unique-id>\n" +
		"\t<command>" + command.String() + "</command>\n\t<description>Show the versions that yesterfs has kept</description>\n" +
		"\t<patterns>*</patterns>\n\t<directories/>\n\t<audio-files/>\n\t<image-files/>\n\t<other-files/>\n\t<text-files/>\n\t<video-files/>\n</action>\n"
}

// editThunarActions puts an action in the place of ours, in the one file that has all
// of Thunar's. The empty action removes ours.
func editThunarActions(action string) error {
	config, err := paths.Config()
	if err != nil {
		return err
	}
	path := paths.Real(filepath.Join(config, thunarFile)) // It may be a link into the user's dotfiles.
	before, err := os.ReadFile(path)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case action == "" && !bytes.Contains(before, []byte(thunarID)):
		return nil
	case len(bytes.TrimSpace(before)) == 0:
		before = systemActions()
	}
	after, err := replaceAction(before, action)
	if err != nil {
		return fmt.Errorf("%s cannot be read, and was left as it is: %w", path, err)
	}
	if bytes.Equal(after, before) {
		return nil
	}
	return paths.WriteFile(path, after)
}

// systemActions returns what Thunar shows while the user has no file, since the user's file hides that one.
func systemActions() []byte {
	for _, dir := range filepath.SplitList(cmp.Or(os.Getenv("XDG_CONFIG_DIRS"), "/etc/xdg")) {
		if content, err := os.ReadFile(filepath.Join(dir, thunarFile)); err == nil {
			return content
		}
	}
	return []byte(xml.Header + "<actions>\n</actions>\n")
}

// replaceAction edits the text itself, so that every other byte of the file stays.
func replaceAction(file []byte, action string) ([]byte, error) {
	decoder, inside := xml.NewDecoder(bytes.NewReader(file)), false
	for {
		start := decoder.InputOffset()
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		switch token := token.(type) {
		case xml.StartElement:
			if !inside {
				if inside = token.Name.Local == "actions"; !inside {
					return nil, errors.New("it is no list of actions")
				}
				continue
			}
			var found struct {
				ID string `xml:"unique-id"`
			}
			if err := decoder.DecodeElement(&found, &token); err != nil {
				return nil, err
			}
			if found.ID == thunarID {
				return slices.Concat(file[:start], []byte(action), bytes.TrimPrefix(file[decoder.InputOffset():], []byte("\n"))), nil
			}
		case xml.EndElement:
			if decoder.InputOffset() == start { // The list is written as <actions/>.
				return slices.Concat(file[:start-int64(len("/>"))], []byte(">\n"+action+"</actions>"), file[start:]), nil
			}
			return slices.Concat(file[:start], []byte(action), file[start:]), nil
		}
	}
}
