package saved

import (
	"slices"
	"strings"
)

// kind says how a key's value is written and read.
type kind int

const (
	text     kind = iota
	number        // written without quotes
	boolean       // true or false
	filePath      // absolute, or from ~
	location      // a filePath, or a remote store
	variable      // NAME=value
)

// key is one key of the file. All but the first few are flags of setup.
type key struct {
	name   string
	kind   kind
	isList bool
	// inCopy is set if a [[copy]] table may have the key too.
	inCopy bool
	// comment begins a paragraph of the file, which the keys after it share.
	comment string
	// example is shown, commented out, while the key has no value.
	example string
}

// keys are in the order in which they are written.
var keys = []key{
	{name: "source", kind: filePath},
	{name: "source-name", kind: filePath},
	{name: "only", isList: true},
	{name: "store", kind: location, inCopy: true},
	{name: "store-id", isList: true, inCopy: true},

	{name: "schedule", comment: "A change to these two takes effect with `%s`."},
	{name: "mount-point", kind: filePath},

	{name: "exclude-from", kind: filePath, isList: true, comment: "What to leave out, by the rules of gitignore."},
	{name: "exclude", isList: true, example: `["*.tmp", "/Downloads"]`},
	{name: "one-file-system", kind: boolean},
	{name: "trust-mtime", kind: boolean},

	{name: "keep-last", kind: number, inCopy: true, comment: "What to keep. Without a keep rule, every point stays."},
	{name: "keep-hourly", kind: number, inCopy: true},
	{name: "keep-daily", kind: number, inCopy: true, example: "30"},
	{name: "keep-weekly", kind: number, inCopy: true},
	{name: "keep-monthly", kind: number, inCopy: true, example: "24"},
	{name: "keep-yearly", kind: number, inCopy: true},
	{name: "keep-within", inCopy: true},
	{name: "max-size"},
	{name: "checkpoint", example: `"yearly"`},
	{name: "verify-sample", kind: number},

	{name: "before", comment: "Shell commands, which find the outcome in $YESTERFS_OUTCOME and $YESTERFS_MESSAGE."},
	{name: "after"},
	{name: "on-failure", example: `'echo "$YESTERFS_MESSAGE" | mail -s "No backup" root'`},
	{name: "hook-timeout"},

	{name: "password-file", kind: filePath, inCopy: true, comment: "How to reach and unlock the store."},
	{name: "password-command", inCopy: true},
	{name: "remote-program", inCopy: true},
	{name: "s3-endpoint", inCopy: true},
	{name: "limit-upload", kind: number, inCopy: true},
	{name: "retry-for"},
	{name: "environment", kind: variable, isList: true},
}

// copyTable is the name of the tables that describe copies.
const copyTable = "copy"

// lookUp finds a key in any case, and with _ for -.
func lookUp(name string) (key, bool) {
	name = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(name)), "_", "-")
	i := slices.IndexFunc(keys, func(k key) bool { return k.name == name })
	if i < 0 {
		return key{}, false
	}
	return keys[i], true
}

// Keys returns the names of all keys, in the order of the file.
func Keys() []string {
	names := make([]string, len(keys))
	for i, k := range keys {
		names[i] = k.name
	}
	return names
}
