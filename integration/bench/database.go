package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
)

const (
	databaseDays  = 30
	initialRows   = 500_000
	wordsInRow    = 70
	rewrittenRows = 2000
	addedRows     = 500
)

// A writer makes the same pseudo-random prose for the same seed.
type writer struct {
	*rand.Rand
	words []string
}

func newWriter(seed int) writer {
	w := writer{Rand: rand.New(rand.NewPCG(0, 0)), words: make([]string, 5000)}
	for i := range w.words {
		word := make([]byte, 3+w.IntN(7))
		for j := range word {
			word[j] = 'a' + byte(w.IntN(26))
		}
		w.words[i] = string(word)
	}
	w.Rand = rand.New(rand.NewPCG(1, uint64(seed)))
	return w
}

func (w writer) appendWords(dst []byte, n int) []byte {
	for range n {
		dst = append(append(dst, w.words[w.IntN(len(w.words))]...), ' ')
	}
	return dst
}

// text returns size bytes of words.
func (w writer) text(size int) []byte {
	text := make([]byte, 0, size+16)
	for len(text) < size {
		text = w.appendWords(text, 1)
	}
	return text[:size]
}

// database is one SQLite file on consecutive days.
func (b *bench) database(ctx context.Context) ([]state, error) {
	var states []state
	for day := range databaseDays {
		path, err := b.cached(fmt.Sprintf("database/%02d.db", day+1), func(path string) error {
			if day > 0 {
				if err := updateFile(states[day-1].path, path); err != nil {
					return err
				}
			}
			return applyDay(ctx, path, day)
		})
		if err != nil {
			return nil, err
		}
		states = append(states, state{path: path, name: "data.db"})
	}
	return states, nil
}

// applyDay makes one day's changes to the database at path.
func applyDay(ctx context.Context, path string, day int) error {
	script, pipe := io.Pipe()
	defer script.Close()
	go func() { pipe.CloseWithError(writeDay(pipe, day)) }()
	sqlite := command(ctx, "sqlite3", "-bail", path)
	sqlite.Stdin = script
	_, err := output(sqlite)
	return err
}

// writeDay writes the SQL of one day, counted from 0.
func writeDay(out io.Writer, day int) error {
	w := newWriter(day)
	sql := []byte("PRAGMA journal_mode=OFF; BEGIN; CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, body TEXT);\n")
	added := initialRows
	if day > 0 {
		added = addedRows
		for range rewrittenRows {
			sql = w.appendWords(append(sql, "UPDATE notes SET body = '"...), wordsInRow)
			sql = fmt.Appendf(sql, "' WHERE id = %d;\n", 1+w.IntN(initialRows+(day-1)*addedRows))
		}
	}
	for range added {
		sql = w.appendWords(append(sql, "INSERT INTO notes (body) VALUES ('"...), wordsInRow)
		if sql = append(sql, "');\n"...); len(sql) > blockSize {
			if _, err := out.Write(sql); err != nil {
				return err
			}
			sql = sql[:0]
		}
	}
	_, err := out.Write(append(sql, "COMMIT;\n"...))
	return err
}
