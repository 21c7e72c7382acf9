package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A store is one tool's backups of one source folder.
type store struct {
	tool
	source, dir string
	home        string   // holds the tool's caches and settings, and the mount point
	names       []string // of the points so far
}

// newStore creates an empty store under the folder home.
func newStore(ctx context.Context, t tool, source, home string) (*store, error) {
	s := &store{tool: t, source: source, dir: filepath.Join(home, "store"), home: home}
	if err := os.MkdirAll(s.mountPoint(), 0o755); err != nil {
		return nil, err
	}
	for _, line := range t.init {
		if _, err := output(s.command(ctx, s.arguments(line, 0, ""))); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *store) mountPoint() string { return filepath.Join(s.home, "mount") }

func (s *store) newest() int { return len(s.names) - 1 }

func (s *store) pointName(point int) string {
	if point < len(s.names) {
		return s.names[point]
	}
	return pointTime(point).Format(time.DateOnly)
}

// command keeps the tool away from the user's own settings and repositories.
func (s *store) command(ctx context.Context, argv []string) *exec.Cmd {
	cmd := command(ctx, argv...)
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + s.home, "TZ=UTC", "LC_ALL=C.UTF-8"}, s.env...)
	return cmd
}

// backUp adds a point.
func (s *store) backUp(ctx context.Context) (cost, error) {
	point := len(s.names)
	cmd := s.command(ctx, metered(s.arguments(s.backup, point, "")))
	cmd.Dir = s.source
	c, said, err := meter(cmd)
	if err != nil {
		return c, err
	}
	name := s.pointName(point)
	if s.namePattern != nil {
		found := s.namePattern.FindStringSubmatch(said)
		if found == nil {
			return c, fmt.Errorf("%s did not name its new point:\n%s", s.name, said)
		}
		name = found[1]
	}
	s.names = append(s.names, name)
	return c, nil
}

// size returns the megabytes that the store takes on disk.
func (s *store) size(ctx context.Context) (float64, error) {
	said, err := output(command(ctx, "du", "-sk", s.dir))
	if err != nil {
		return 0, err
	}
	kib, _, _ := strings.Cut(said, "\t")
	return kibToMegabytes(kib)
}

// snapshot returns a copy of the store as it is now, so that stores of
// different ages can be measured turn by turn.
func (s *store) snapshot(ctx context.Context) (*store, error) {
	c := *s
	c.dir = s.dir + "-" + strconv.Itoa(len(s.names))
	c.names = slices.Clone(s.names)
	return &c, execute(ctx, "cp", "-a", s.dir, c.dir)
}
