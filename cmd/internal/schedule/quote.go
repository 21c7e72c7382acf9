package schedule

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// isPlain reports whether a word means itself to a shell, cron, systemd and a desktop entry.
func isPlain(word string) bool {
	return word != "" && !strings.ContainsFunc(word, func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("/._-+=:,@", r)
	})
}

// isPrintable reports whether text can stand on one line, and be copied from a terminal.
func isPrintable(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) })
}

func join(words []string, quote func(string) string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		if quoted[i] = word; !isPlain(word) {
			quoted[i] = quote(word)
		}
	}
	return strings.Join(quoted, " ")
}

// unitWord quotes a word for a setting that takes C escapes and % specifiers.
func unitWord(word string) string {
	var b strings.Builder
	for len(word) > 0 {
		_, size := utf8.DecodeRuneInString(word)
		switch char := word[:size]; {
		case char == `"` || char == `\`:
			b.WriteString(`\` + char)
		case char == "%":
			b.WriteString("%%")
		case isPrintable(char):
			b.WriteString(char)
		default:
			for _, c := range []byte(char) {
				fmt.Fprintf(&b, `\x%02x`, c)
			}
		}
		word = word[size:]
	}
	return `"` + b.String() + `"`
}

// unitText makes words fit for a description, which takes specifiers but no escapes.
func unitText(text string) string {
	return strings.Map(func(r rune) rune {
		if r == '\\' || !unicode.IsGraphic(r) {
			return '?'
		}
		return r
	}, strings.ReplaceAll(text, "%", "%%"))
}

// unitCommand quotes a command line for ExecStart.
func unitCommand(words []string) string {
	if !isPlain(words[0]) { // systemd refuses some characters in the program's path, however quoted.
		words = throughShell(words)
	}
	return join(words, func(word string) string { return unitWord(strings.ReplaceAll(word, "$", "$$")) })
}

// throughShell makes the program's path a mere argument.
func throughShell(words []string) []string {
	return append([]string{"/bin/sh", "-c", `exec "$0" "$@"`}, words...)
}

// ShellCommand quotes a command line for a shell.
func ShellCommand(words ...string) string {
	return join(words, func(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" })
}

// cronCommand quotes for a shell behind cron. There % ends the command, and versions of
// cron differ on a doubled backslash, so each backslash is followed by a quote.
func cronCommand(words []string) string {
	escape := strings.NewReplacer("'", `'\''`, "%", `'\%'`, `\`, `\''`)
	return join(words, func(word string) string { return "'" + escape.Replace(word) + "'" })
}

// desktopCommand quotes for the Exec key of a desktop entry, which is unescaped twice.
func desktopCommand(words []string) string {
	escape := strings.NewReplacer(`"`, `\\"`, "`", "\\\\`", "$", `\\$`, `\`, `\\\\`, "%", "%%")
	return join(words, func(word string) string { return `"` + escape.Replace(word) + `"` })
}
