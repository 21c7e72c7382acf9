package saved

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
)

// RunCommand is the shell command that runs the backup now.
func (b *Backup) RunCommand() string { return schedule.ShellCommand("yesterfs", "run", b.Name) }

// SetupCommand is the shell command that makes the units follow the file.
func (b *Backup) SetupCommand() string {
	return schedule.ShellCommand("yesterfs", "setup", "--name", b.Name)
}

// userComments returns the comments in the file that encode has not put there.
func (b *Backup) userComments() map[string]string {
	if b == nil {
		return nil
	}
	own := strings.Split(string(b.encode(nil))+string((&Backup{Name: b.Name}).encode(nil)), "\n")
	texts := map[string]string{}
	for key, lines := range b.comments {
		lines = slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(own, line) })
		if len(lines) > 0 {
			texts[key] = strings.Join(lines, "\n") + "\n"
		}
	}
	return texts
}

// encode returns the file. It is written by hand, since the library's encoder cannot
// write the examples, nor a path that is not UTF-8.
func (b *Backup) encode(comments map[string]string) []byte {
	file := fmt.Appendf(nil, "# Each key is an option of `yesterfs setup`. An edit counts from the next run,\n# which `%s` starts at once.\n", b.RunCommand())
	heading := ""
	for _, k := range keys {
		if k.comment != "" {
			heading = "\n# " + strings.Replace(k.comment, "%s", b.SetupCommand(), 1) + "\n"
		}
		line := b.Line(k.name)
		if line == "" && k.example != "" {
			line = "# " + k.name + " = " + k.example
		}
		if line = strings.TrimSuffix(comments[k.name]+line, "\n"); line != "" {
			file, heading = append(file, heading+line+"\n"...), ""
		}
	}
	for _, table := range b.Copies {
		file = fmt.Appendf(file, "\n# All keys below belong to this copy. Without keep rules of its own it keeps every point.\n[[%s]]\n", copyTable)
		for _, k := range keys {
			if line := table.Line(k.name); line != "" {
				file = append(file, line+"\n"...)
			} else if k.inCopy && k.example != "" {
				file = append(file, "# "+k.name+" = "+k.example+"\n"...)
			}
		}
	}
	return append(file, comments[""]...)
}

// Line returns the line of the file that sets a key, or "" if it has no value.
func (s Settings) Line(name string) string {
	k, _ := lookUp(name)
	// Files of patterns are written first. One that follows a pattern has to keep its place.
	firstPattern := slices.IndexFunc(s, func(setting Setting) bool { return setting.Key == "exclude" })
	var items []string
	for i, setting := range s {
		switch isLate := setting.Key == "exclude-from" && firstPattern >= 0 && i > firstPattern; {
		case isLate && name == "exclude":
			items = append(items, "{ from = "+quote(setting.Value)+" }")
		case !isLate && setting.Key == name:
			items = append(items, k.literal(setting.Value))
		}
	}
	switch {
	case items == nil:
		return ""
	case !k.isList || name == "store-id" && len(items) == 1:
		return name + " = " + items[0]
	}
	return name + " = [" + strings.Join(items, ", ") + "]"
}

func (k key) literal(value string) string {
	if n, err := strconv.ParseInt(value, 10, 64); k.kind == boolean || k.kind == number && err == nil && strconv.FormatInt(n, 10) == value {
		return value
	}
	return quote(value)
}

func quote(value string) string {
	unprintable := func(r rune) bool { return !unicode.IsPrint(r) }
	switch {
	case !utf8.ValidString(value):
		return `{ base64 = "` + base64.StdEncoding.EncodeToString([]byte(value)) + `" }`
	case strings.ContainsAny(value, `"\`) && !strings.Contains(value, "'") && !strings.ContainsFunc(value, unprintable):
		return "'" + value + "'"
	}
	quoted := []byte{'"'}
	for _, r := range value {
		switch {
		case r == '"' || r == '\\':
			quoted = append(quoted, '\\', byte(r))
		case r == '\n':
			quoted = append(quoted, `\n`...)
		case unprintable(r):
			quoted = fmt.Appendf(quoted, `\U%08X`, r)
		default:
			quoted = utf8.AppendRune(quoted, r)
		}
	}
	return string(quoted) + `"`
}
