// Bench measures yesterfs beside the backup tools that are installed, checks
// every copy against its source, and prints Markdown tables with the targets.
//
//	go run ./integration/bench -yesterfs ./yesterfs -json run.json
//	go run ./integration/bench -yesterfs ./yesterfs -only headers -reuse run.json
//
// Tables go to standard output and progress to standard error. Test data is
// fetched with apt-get or generated once, and kept in yesterfs-bench in the
// user's cache folder. The peers are taken from PATH. Run it as an ordinary user, since
// root's mounts read further ahead. A missed target is reported in its table; the exit
// status is 1 only if a measurement failed or a copy was wrong.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

type options struct {
	yesterfs, only, tools     string
	work, scratch, cache      string
	json, reuse, plots        string
	runs, shrink, backups     int
	keep, encrypt, everyPoint bool
	prepare                   bool
}

// A bench is one run of the program.
type bench struct {
	options
	ours     tool
	selected []tool
	results  results
	earlier  results // from -reuse
}

// A section makes one table. Its dir is an empty folder of its own.
type section struct {
	name    string
	history func(*bench, context.Context) ([]state, error) // what it keeps in the cache, or nil
	run     func(b *bench, ctx context.Context, dir string) (table, error)
}

var sections = []section{
	comparison("headers", (*bench).headers),
	comparison("kernel", (*bench).kernel),
	comparison("database", (*bench).database),
	comparison("tarball", (*bench).tarball),
	comparison("photos", (*bench).photos),
	{"recovery", nil, (*bench).recovery},
	{"deltas", (*bench).headers, (*bench).deltas},
	{"growth", nil, (*bench).growth},
	{"changes", nil, (*bench).smallChanges},
	{"chunks", nil, (*bench).manyChunks},
	{"live", nil, (*bench).livePaths},
	{"copies", nil, (*bench).copies},
	{"encryption", nil, (*bench).encryption},
}

func main() {
	log.SetFlags(log.Ltime)
	var o options
	flag.StringVar(&o.yesterfs, "yesterfs", "yesterfs", "the `program` to measure")
	flag.StringVar(&o.only, "only", "headers,kernel,database,tarball,photos,recovery,deltas,growth,changes,chunks,live,copies", "the `sections` to run; encryption is one more")
	flag.BoolVar(&o.encrypt, "encrypt", false, "add the encryption section")
	flag.StringVar(&o.tools, "tools", "yesterfs,restic,borg,borg-small,kopia,rdiff-backup", "the `tools` to compare; a peer that is not installed is left out")
	flag.IntVar(&o.runs, "runs", 3, "how many `times` each read is measured; the median counts")
	flag.IntVar(&o.shrink, "shrink", 1, "divide the loads of the growth, changes, chunks and live sections by `n`")
	flag.IntVar(&o.backups, "backups", 200, "how many `backups` of one changed file the changes section makes")
	flag.BoolVar(&o.everyPoint, "every-point", false, "also copy out and check each point of yesterfs between the oldest and the newest")
	flag.StringVar(&o.json, "json", "", "save the results in this `file`")
	flag.StringVar(&o.reuse, "reuse", "", "take the peers' figures from this `file`, saved by -json, where it has them")
	flag.StringVar(&o.plots, "plots", "", "write the plots, as SVG files, to this `folder`")
	flag.StringVar(&o.work, "work", "", "the `folder` under which sources and stores go (default: the cache)")
	flag.StringVar(&o.scratch, "scratch", "/dev/shm", "the tmpfs `folder` under which copies go")
	flag.BoolVar(&o.keep, "keep", false, "keep the sources and stores")
	flag.BoolVar(&o.prepare, "prepare", false, "only fill the cache for the selected histories")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := (&bench{options: o}).run(ctx)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func (b *bench) run(ctx context.Context) error {
	chosen, err := b.chooseSections()
	if err != nil {
		return err
	}
	if err := b.setUp(ctx); err != nil {
		return err
	}
	if err := b.makeFolders(); err != nil {
		return err
	}
	defer discard(b.scratch)
	if b.keep {
		defer log.Printf("sources and stores are kept in %s", b.work)
	} else {
		defer discard(b.work)
	}

	fmt.Printf("Measured on %s.\n", b.results.Machine)
	var failures error
	start := readProcessorTime()
	for _, s := range chosen {
		if err := b.runSection(ctx, s); err != nil {
			log.Printf("%s failed: %v", s.name, err)
			failures = errors.Join(failures, fmt.Errorf("%s: %w", s.name, err))
		}
		if ctx.Err() != nil {
			break
		}
	}
	if !b.prepare {
		b.results.Steal = readProcessorTime().stealSince(start)
		fmt.Printf("\nThe whole run: %s\n", describeSteal(b.results.Steal))
		failures = errors.Join(failures, b.save())
	}
	return failures
}

func (b *bench) chooseSections() ([]section, error) {
	if flag.NArg() > 0 || min(b.runs, b.backups) < 1 || b.shrink < 1 || b.shrink > 1000 {
		return nil, errors.New("bench takes only flags, -runs and -backups of 1 or more and -shrink of 1 to 1000; see -help")
	}
	names := strings.Split(b.only, ",")
	if b.encrypt && !slices.Contains(names, "encryption") {
		names = append(names, "encryption")
	}
	var chosen []section
	for _, name := range names {
		i := slices.IndexFunc(sections, func(s section) bool { return s.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no section %q; -help lists them", name)
		}
		chosen = append(chosen, sections[i])
	}
	return chosen, nil
}

func (b *bench) setUp(ctx context.Context) error {
	for program, pkg := range map[string]string{"time": "time", "rsync": "rsync", "fusermount3": "fuse3"} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w: install the package %s", err, pkg)
		}
	}
	b.results = newResults()
	if b.reuse != "" {
		if err := b.earlier.load(b.reuse); err != nil {
			return err
		}
	}
	return b.chooseTools(ctx)
}

// makeFolders points work and scratch at new folders that this run may delete.
func (b *bench) makeFolders() error {
	cache, err := os.UserCacheDir()
	if err != nil {
		return err
	}
	b.cache = filepath.Join(cache, "yesterfs-bench")
	if err := os.MkdirAll(b.cache, 0o755); err != nil {
		return err
	}
	if b.work == "" {
		b.work = b.cache
	}
	for _, dir := range []*string{&b.work, &b.scratch} {
		if *dir, err = filepath.Abs(*dir); err != nil {
			return err
		}
		if *dir, err = os.MkdirTemp(*dir, "bench-run-"); err != nil {
			return err
		}
	}
	return nil
}

// runSection prints and saves whatever rows the section produced, even if it
// then failed.
func (b *bench) runSection(ctx context.Context, s section) error {
	if b.prepare {
		if s.history == nil {
			return nil
		}
		_, err := s.history(b, ctx)
		return err
	}
	dir := filepath.Join(b.work, s.name)
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	if !b.keep {
		defer discard(dir)
	}
	start := readProcessorTime()
	t, err := s.run(b, ctx, dir)
	if len(t.Rows) == 0 {
		return err
	}
	t.Steal = readProcessorTime().stealSince(start)
	fmt.Print(t)
	b.results.Tables = append(b.results.Tables, t)
	return errors.Join(err, b.save())
}

// save writes the results so far where -json and -plots say.
func (b *bench) save() (err error) {
	if b.json != "" {
		err = b.results.save(b.json)
	}
	if b.plots != "" && len(b.results.Histories) > 0 {
		err = errors.Join(err, os.WriteFile(filepath.Join(b.plots, "peers.svg"), plotPeers(b.results.Histories), 0o644))
	}
	return err
}
