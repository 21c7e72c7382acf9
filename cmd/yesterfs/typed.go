package main

import (
	"context"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
	"github.com/yesterfs/yesterfs/versions"
)

// This file copes with quotes that were left out where the shell needed them, or
// were put where it did not.

// unquoted returns a path as the shell would have passed it on without quotes. A file
// manager's file:// address becomes a path too.
func unquoted(path string) string {
	if address, err := url.Parse(path); err == nil && strings.HasPrefix(path, "file:///") {
		return address.Path
	}
	return cli.ExpandHome(regexp.MustCompile(`\\([[:punct:] ])`).ReplaceAllString(path, "$1"))
}

// storedPath returns a path as it was typed if the store holds that, and otherwise unquoted.
func storedPath(ctx context.Context, store *versions.Store, typed string) string {
	if plain := unquoted(typed); plain != typed && !isBackedUp(ctx, store, typed) {
		return plain
	}
	return typed
}

// splitTime returns the time that the first two or more words make up, or "". Each
// word of such a time would otherwise be taken for an argument of its own.
func splitTime(words []string) string {
	if len(words) < 2 || strings.Contains(words[1], "/") || isWeekday(words[1]) && isTime(words[0]) {
		return "" // After a date, "monday" is a likely name for a folder.
	}
	const mostWords = 8
	for n := min(len(words), mostWords); n > 1; n-- {
		if joined := strings.Join(words[:n], " "); !strings.Contains(words[n-1], "/") && isTime(joined) {
			return joined
		}
	}
	return ""
}

// checkRange refuses FROM and TO that are the two halves of one time.
func checkRange(args []string) error {
	if joined := splitTime(args); joined != "" {
		if _, err := versions.ParseSpan(args[1]); err != nil { // "7d 3d" is two ages.
			return errUnquotedTime(joined)
		}
	}
	return nil
}

func errUnquotedTime(joined string) error {
	return cli.Usagef("%s reads as one time; put quotes around it: '%[1]s'", joined)
}

func isTime(text string) bool {
	_, err := versions.ParseTime(text, time.Now())
	return err == nil
}

func isWeekday(word string) bool { return !isTime(word) && isTime("last "+word) }
