package main

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/password"
	"github.com/yesterfs/yesterfs/cmd/internal/schedule"
)

// While a job hangs, systemd starts no later one, and nothing is reported.
func TestJobGivesUpOnAPasswordCommandThatHangs(t *testing.T) {
	flags := &jobFlags{access: &storeFlags{passwordCommand: "exec sleep 3600"}}
	ui := console.New(io.Discard, io.Discard)
	job := flags.newJob(ui, schedule.Backup, "centre:store")
	if job.access.unattendedWait != 10*time.Minute {
		t.Fatalf("the job waits %v", job.access.unattendedWait)
	}
	job.access.unattendedWait = time.Millisecond
	if _, err := job.access.password(t.Context(), ui, false); !errors.Is(err, password.ErrNoAnswer) || job.mayPassAt(job.store, err) {
		t.Errorf("got %v, want a failure that is not tried again", err)
	}
}
