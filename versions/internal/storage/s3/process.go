package s3

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"
)

// runCredentialProcess runs a profile's credential_process as the AWS CLI does: split
// into words, but with no shell.
func runCredentialProcess(ctx context.Context, command string) (k keys, err error) {
	words, err := splitWords(command)
	if err != nil {
		return k, fmt.Errorf("its credential_process %w", err)
	}
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	var stdout, stderr boundedBuffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.WaitDelay = time.Second // a child of its own may keep the pipes open
	if err := cmd.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		said := strings.Join(strings.Fields(string(stderr)), " ")
		return k, fmt.Errorf("its credential_process %s failed (%w): %s",
			printable(words[0]), cmp.Or(context.Cause(ctx), err), cmp.Or(printable(said), "it gave no message"))
	}
	// The decoder's error could quote a secret.
	if json.Unmarshal(stdout, &k) != nil || k.AccessKeyID == "" || k.SecretAccessKey == "" {
		return k, fmt.Errorf("its credential_process %s did not print JSON with an AccessKeyId and a SecretAccessKey", printable(words[0]))
	}
	return k, nil
}

// boundedBuffer keeps the first megabyte that is written to it.
type boundedBuffer []byte

func (b *boundedBuffer) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), 1<<20-len(*b))]...)
	return len(p), nil
}

// splitWords divides a command by the shell's rules for quotes and backslashes, and
// expands nothing. A word that starts with # or ; begins a comment, as elsewhere in the file.
func splitWords(command string) (words []string, err error) {
	var word []byte // nil between words
	var quote byte
	for i := 0; i < len(command); i++ {
		switch c := command[i]; {
		case quote != 0 && c == quote:
			quote = 0
		case c == '\\' && i+1 < len(command) && (quote == 0 || quote == '"' && (command[i+1] == '"' || command[i+1] == '\\')):
			i++
			word = append(word, command[i])
		case quote != 0:
			word = append(word, c)
		case c == '"' || c == '\'':
			quote, word = c, append([]byte{}, word...)
		case c == ' ' || c == '\t':
			if word != nil {
				words, word = append(words, string(word)), nil
			}
		case word == nil && (c == '#' || c == ';'):
			i = len(command)
		default:
			word = append(word, c)
		}
	}
	if word != nil {
		words = append(words, string(word))
	}
	switch {
	case quote != 0:
		return nil, errors.New("has a quote that is not closed")
	case len(words) == 0:
		return nil, errors.New("names no program")
	}
	return words, nil
}
