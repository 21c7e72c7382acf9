package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A copyHistory is what the copies section backs up.
type copyHistory struct {
	name   string
	states []state
	steps  int      // past the states, the database goes on changing
	keep   []string // the flags of a prune, if there is one after each step
}

// An offsite is one way to keep an encrypted second store up to date, and what that has cost.
type offsite struct {
	name string
	link *link
	// step brings it up to date, and returns the megabytes of new data if it can tell.
	step    func(ctx context.Context, o *offsite, point int) (float64, error)
	total   traffic // of all steps but the first
	written float64 // by step
}

// copies measures the traffic of keeping a second, encrypted store on another machine.
func (b *bench) copies(ctx context.Context, dir string) (table, error) {
	t := table{
		Title:  "Copies",
		Header: []string{"history", "how", "MB up a step", "MB down a step", "size, MB", "to the local store", "restore of the newest, s", "MB down for each freed"},
		Note:   "Means of all steps but the first, without the framing of ssh. Every restore was compared with the source.",
	}
	headers, err := b.headers(ctx)
	if err != nil {
		return t, err
	}
	database, err := b.database(ctx)
	if err != nil {
		return t, err
	}
	for i, h := range []copyHistory{
		{"headers", headers, len(headers), nil},
		{"database", database, len(database), nil},
		{"database, 120 steps, last 30 kept", database, 120, []string{"--keep-last", "30"}},
	} {
		if h.steps = max(h.steps/b.shrink, 2); err == nil {
			err = b.measureCopies(ctx, &t, filepath.Join(dir, fmt.Sprint(i)), h)
		}
	}
	return t, err
}

// A copyRun is the local store of one history.
type copyRun struct {
	*store
	copyHistory
}

func (r *copyRun) run(ctx context.Context, o *offsite, args ...string) (string, error) {
	cmd := r.command(ctx, args)
	cmd.Env, cmd.Dir = slices.Concat(cmd.Env, []string{"YESTERFS_PASSWORD=" + password, "RESTIC_PASSWORD=" + password}, o.link.env), r.source
	return output(cmd)
}

func (b *bench) measureCopies(ctx context.Context, t *table, dir string, h copyHistory) error {
	defer discard(dir)
	local, err := newStore(ctx, b.ours, filepath.Join(dir, "source"), filepath.Join(dir, "home"))
	if err != nil {
		return err
	}
	r := &copyRun{local, h}
	offsites, err := b.offsites(r, dir)
	for _, o := range offsites {
		defer o.link.close()
	}
	for point := 0; point < h.steps && err == nil; point++ {
		log.Printf("copies: %s, step %d of %d", h.name, point+1, h.steps)
		err = r.advance(ctx, point, offsites)
	}
	if err != nil {
		return err
	}
	localSize, err := r.storedMegabytes(ctx, &offsite{link: &link{location: local.dir}})
	for _, o := range offsites {
		steps := float64(h.steps - 1)
		row := []string{h.name, o.name, number(o.total.up / steps), number(o.total.down / steps), "", "", "", ""}
		if o.link.location != "" && err == nil {
			err = b.examineCopy(ctx, r, o, localSize, row[4:])
		}
		log.Printf("copies: %q", row) // The section is long, and may be stopped.
		t.add(row...)
	}
	return err
}

// advance makes the next point, and brings every second store up to date.
func (r *copyRun) advance(ctx context.Context, point int, offsites []*offsite) (err error) {
	if point < len(r.states) {
		err = r.states[point].stage(ctx, r.source)
	} else {
		err = applyDay(ctx, filepath.Join(r.source, r.states[0].name), point)
	}
	if err == nil {
		_, err = r.backUp(ctx)
	}
	for i := 0; i < len(offsites) && err == nil; i++ {
		o := offsites[i]
		written, failed := o.step(ctx, o, point)
		crossed, uncounted := o.link.take()
		if o.written, err = o.written+written, errors.Join(failed, uncounted); point > 0 {
			o.total = traffic{o.total.up + crossed.up, o.total.down + crossed.down}
		}
	}
	if err == nil && r.keep != nil {
		_, err = output(r.command(ctx, slices.Concat([]string{r.program, "prune", r.dir}, r.keep)))
	}
	return err
}

func (b *bench) offsites(r *copyRun, dir string) ([]*offsite, error) {
	const sftpServer = "/usr/lib/openssh/sftp-server"
	var all []*offsite
	var errs []error
	add := func(name, scheme, server string, step func(context.Context, *offsite, int) (float64, error)) *offsite {
		folder := filepath.Join(dir, fmt.Sprint("link", len(all)))
		l, err := pipeLink(folder, scheme+filepath.Join(folder, "store"), server)
		if errs = append(errs, err); err != nil {
			l = &link{close: func() {}}
		}
		all = append(all, &offsite{name: name, link: l, step: step})
		return all[len(all)-1]
	}
	copyStep := func(ctx context.Context, o *offsite, _ int) (float64, error) {
		_, err := r.run(ctx, o, slices.Concat([]string{r.program, "copy", r.dir, o.link.location, "--encrypt"}, r.keep)...)
		return 0, err
	}
	add("copy, sftp", "sftp://host", sftpServer, copyStep)
	// The other links differ from this one by some kilobytes, and a backup sends the same
	// each day. The short histories show both, so a long one would tell nothing new.
	if r.keep != nil {
		return all, errors.Join(errs...)
	}
	add("copy, ssh", "host:", r.program+" serve", copyStep)
	bucket, err := bucketLink("bench-" + rand.Text())
	if errs = append(errs, err); bucket != nil {
		all = append(all, &offsite{name: "copy, S3", link: bucket, step: copyStep})
	}
	add("backup, ssh", "host:", r.program+" serve", r.backUpDirectly)
	if _, err := exec.LookPath(restic); err == nil && slices.ContainsFunc(b.selected, func(t tool) bool { return t.name == restic }) {
		add("restic, sftp", "", sftpServer, r.backUpWithRestic).link.location = ""
	}
	return all, errors.Join(errs...)
}

func (r *copyRun) backUpDirectly(ctx context.Context, o *offsite, point int) (float64, error) {
	if point == 0 {
		if _, err := r.run(ctx, o, r.program, "init", "--encrypt", o.link.location); err != nil {
			return 0, err
		}
	}
	said, err := r.run(ctx, o, r.program, "backup", r.source, o.link.location, "--json", "--at", pointTime(point).Format(time.DateOnly))
	return storedIn(said, err)
}

func (r *copyRun) backUpWithRestic(ctx context.Context, o *offsite, point int) (_ float64, err error) {
	_, script, _ := strings.Cut(o.link.env[0], "=")
	restic := []string{restic, "-r", "sftp:host:" + filepath.Join(filepath.Dir(script), "store"), "-o", "sftp.command=" + script}
	if point == 0 {
		_, err = r.run(ctx, o, append(restic, "init")...)
	}
	if err == nil {
		_, err = r.run(ctx, o, append(restic, "backup", ".")...)
	}
	return 0, err
}

// storedIn returns the megabytes of bytes_stored in what a command printed with --json.
func storedIn(said string, err error) (float64, error) {
	var report struct {
		Bytes float64 `json:"bytes_stored"`
	}
	if err == nil {
		err = json.Unmarshal([]byte(said), &report)
	}
	return report.Bytes / 1e6, err
}

func (r *copyRun) storedMegabytes(ctx context.Context, o *offsite) (float64, error) {
	return storedIn(r.run(ctx, o, r.program, "status", "--json", o.link.location))
}

// examineCopy fills in the last four cells of a second store's row.
func (b *bench) examineCopy(ctx context.Context, r *copyRun, o *offsite, localSize float64, cells []string) error {
	o.link.env = append(o.link.env, "UNCOUNTED=yes")
	size, err := r.storedMegabytes(ctx, o)
	dest := filepath.Join(b.scratch, "restored")
	var seconds []float64
	for i := 0; i < b.runs && err == nil; i++ {
		var took float64
		took, err = timed(func() error {
			_, err := r.run(ctx, o, r.program, "restore", o.link.location, "latest", dest)
			return err
		})
		if seconds = append(seconds, took); err == nil {
			err = errors.Join(compareTrees(r.source, dest), os.RemoveAll(dest))
		}
	}
	if err != nil {
		return err
	}
	cells[0], cells[1], cells[2] = number(size), number(size/localSize), number(median(seconds))
	if freed := o.written - size; freed > 0 {
		cells[3] = number(o.total.down / freed)
	}
	return nil
}
