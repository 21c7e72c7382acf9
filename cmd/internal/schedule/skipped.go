package schedule

import (
	"slices"
	"time"
)

const (
	// maxSkipped is how many files the record names.
	maxSkipped = 1000
	// remindAfter is how long a file must have been stored well before the user is
	// told of it anew. A file that fails on some nights only is thus mentioned once.
	remindAfter = 30 * 24 * time.Hour
)

// SkippedFile is a file that a backup could not store as it was.
type SkippedFile struct {
	Path    []byte `json:"path"`
	Message string `json:"message"`
	// InNoPoint is set if the point has no earlier version of the file either.
	InNoPoint bool      `json:"in_no_point"`
	Since     time.Time `json:"since"`
	Last      time.Time `json:"last"`
	// Told is set once the user has been told.
	Told bool `json:"told"`
}

// Skipped is the record of what the latest backup could not store.
type Skipped struct {
	// Count may be more than Files names.
	Count int           `json:"count"`
	Files []SkippedFile `json:"files"`
	// Earlier holds the files that the user was told of, and that have been stored since.
	Earlier []SkippedFile `json:"earlier"`
}

// Skipped returns the record of what the latest backup could not store.
func (r Records) Skipped() Record[Skipped] { return record[Skipped](r, "skipped", "") }

// NoteSkipped records what a backup has skipped, and returns the files that the
// user has not been told of yet. The caller must tell.
func (r Records) NoteSkipped(files []SkippedFile, now time.Time) (news []SkippedFile, err error) {
	known := map[string]SkippedFile{}
	if before, _ := r.Skipped().Read(); before != nil { // A record that cannot be read is replaced.
		for _, file := range slices.Concat(before.Earlier, before.Files) {
			known[string(file.Path)] = file
		}
	}
	// Those in no point come first, so that the limit never hides them.
	record := Skipped{Count: len(files)}
	for _, inNoPoint := range []bool{true, false} {
		for _, file := range files {
			if file.InNoPoint != inNoPoint || len(record.Files) == maxSkipped {
				continue
			}
			old, isOld := known[string(file.Path)]
			delete(known, string(file.Path))
			if file.Since, file.Last, file.Told = now, now, old.Told; isOld {
				file.Since = old.Since
			}
			// A file that was merely busy once, and has a version, is not worth an alarm.
			if !file.Told && (file.InNoPoint || isOld) {
				file.Told = true
				news = append(news, file)
			}
			record.Files = append(record.Files, file)
		}
	}
	for _, file := range known {
		if file.Told && now.Sub(file.Last) < remindAfter && len(record.Earlier) < maxSkipped {
			record.Earlier = append(record.Earlier, file)
		}
	}
	if record.Files == nil && record.Earlier == nil {
		return nil, r.Skipped().Clear()
	}
	return news, r.Skipped().Write(record)
}
