package main

import (
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
	"github.com/yesterfs/yesterfs/versions"
)

type statusJSON struct {
	*savedJSON                          // absent if no backup is saved for the store
	*storeStatusJSON                    // absent if the store cannot be read
	Error            string             `json:"error,omitempty"`
	Failure          *schedule.Failure  `json:"scheduled_failure"`
	Running          *schedule.Progress `json:"running"`
	Skipped          []skippedJSON      `json:"skipped"`
	SkippedCount     int                `json:"skipped_count"`
}

type savedJSON struct {
	Name         string           `json:"name"`
	File         string           `json:"file"`
	Source       string           `json:"source"`
	SourceBase64 []byte           `json:"source_base64,omitempty"`
	Store        string           `json:"store"`
	MountPoint   string           `json:"mount_point"`
	Schedule     string           `json:"schedule"`
	NeedsSetup   []string         `json:"needs_setup"`
	Copies       []copyStatusJSON `json:"copies"`
}

type copyStatusJSON struct {
	Store  string     `json:"store"`
	Newest *pointJSON `json:"newest_point"`
	Behind int        `json:"points_behind"`
	Error  string     `json:"error,omitempty"`
}

type skippedJSON struct {
	warningJSON
	InNoPoint bool      `json:"in_no_point"`
	Since     time.Time `json:"since"`
}

type diskJSON struct {
	BytesFree  int64 `json:"bytes_free"`
	BytesTotal int64 `json:"bytes_total"`
	NearlyFull bool  `json:"nearly_full"`
}

type storeStatusJSON struct {
	Newest           *pointDetailJSON `json:"newest"`
	AgeSeconds       *int64           `json:"age_seconds"`
	Points           int              `json:"points"`
	Checkpoints      int              `json:"checkpoint_count"`
	BytesStored      int64            `json:"bytes_stored"`
	BytesRepresented int64            `json:"bytes_represented"`
	LastVerify       *lastVerifyJSON  `json:"last_verify"`
	OldestCheck      *time.Time       `json:"oldest_check"`
	FailedPacks      int              `json:"failed_pack_count"`
	Damaged          bool             `json:"damaged"`
	Encrypted        bool             `json:"encrypted"`
	LogEntry         uint64           `json:"log_entry"`
	Disk             *diskJSON        `json:"disk"`
}

type lastVerifyJSON struct {
	Time     time.Time `json:"time"`
	Quick    bool      `json:"quick"`
	Problems int       `json:"problem_count"`
	Sample   float64   `json:"sample_percent"`
}

func newStoreStatusJSON(s *versions.Status, encrypted bool, newestNames []string) *storeStatusJSON {
	document := &storeStatusJSON{
		Points: s.Points, Checkpoints: s.Checkpoints, BytesStored: s.StoredBytes, BytesRepresented: s.RepresentedBytes,
		Encrypted: encrypted, LogEntry: s.LogEntry, FailedPacks: s.FailedPacks,
	}
	if s.Points > 0 {
		document.Newest = new(newPointDetailJSON(&s.Newest, newestNames))
		document.AgeSeconds = new(time.Now().Unix() - s.Newest.Time.Unix())
	}
	if !s.LastVerify.IsZero() {
		document.LastVerify = &lastVerifyJSON{s.LastVerify, s.LastVerifyQuick, s.LastVerifyProblems, s.LastVerifySample}
	}
	if !s.OldestCheck.IsZero() {
		document.OldestCheck = &s.OldestCheck
	}
	return document
}
