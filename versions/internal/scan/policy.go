package scan

import (
	"bytes"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
)

const (
	ignoreFile        = ".yesterfsignore"
	cacheTag          = "CACHEDIR.TAG"
	cacheTagSignature = "Signature: 8a477f597d28d172789f06886806bc55"
)

// policy decides which names of a source are backed up.
type policy struct {
	*tree
	opts *Options
	// The folders of Options.Skip. An inode finds one under any path, but only where its number is proof.
	skipPaths  map[string]bool
	skipInodes map[inode]bool
}

func newPolicy(t *tree, opts *Options) *policy {
	p := &policy{tree: t, opts: opts, skipPaths: map[string]bool{}, skipInodes: map[inode]bool{}}
	for _, path := range opts.Skip {
		if id, ok := identify(path); ok {
			p.skipInodes[id] = true
			path, _ = realPath(path)
			if inside, ok := t.source.relative(path); ok {
				p.skipPaths[inside] = true
			}
		}
	}
	return p
}

// scope holds the rules that are in force in one folder.
type scope struct {
	path  string
	rules *ignore.Rules // from the ignore files
	only  *Selection    // the selected paths that lead through the folder, or nil
	whole bool          // the folder lies in a selected one
}

func (p *policy) top() scope {
	return scope{only: p.opts.Only, whole: p.opts.Only == nil || p.opts.Only.whole}
}

func (s *scope) enter(name string) scope {
	only := s.only.child(name)
	return scope{path: join(s.path, name), rules: s.rules, only: only, whole: s.whole || only != nil && only.whole}
}

func join(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}

// excludes judges a name by the rules alone.
func (p *policy) excludes(s *scope, name string, isDir bool) bool {
	if !s.whole && s.only.child(name) == nil || isDir && len(p.skipPaths) > 0 && p.skipPaths[join(s.path, name)] {
		return true
	}
	if p.opts.Exclude == nil && s.rules == nil {
		return false
	}
	path := join(s.path, name)
	excluded, matched := p.opts.Exclude.Match(path, isDir)
	if !matched {
		excluded, _ = s.rules.Match(path, isDir)
	}
	return excluded
}

type verdict uint8

const (
	take      verdict = iota
	leaveOut          // the name is no part of the point
	keepEmpty         // the name is a mount point, and is stored as an empty folder
)

// examine decides on a name in dir and, unless that is left out, describes it in
// st. What is left out is not touched, since it may be a share that has stalled.
func (p *policy) examine(dir handle, s *scope, d dirent, st *unix.Statx_t) (verdict, error) {
	mounted := p.mountedAt(dir, d.name)
	// What cannot be examined may be a folder, and a mount point nearly always is.
	isDir := d.kind == unix.DT_DIR || d.kind == unix.DT_UNKNOWN
	typeKnown := d.kind != unix.DT_UNKNOWN || mounted != ""
	excluded := p.excludes(s, d.name, isDir)
	if mounted == ownKind || excluded && (typeKnown || p.excludes(s, d.name, false)) {
		return leaveOut, nil
	}
	stopAtMount := p.opts.OneFileSystem && s.only.child(d.name) == nil
	if isDir && mounted != "" && (stopAtMount || isPseudo(mounted)) {
		describeMountPoint(dir, d.name, st)
		return keepEmpty, nil
	}
	var err error
	if mayStall(mounted) {
		err = p.guard.probe(p.absolute(dir.dir, d.name))
	}
	if err == nil {
		err = dir.stat(d.name, st)
	}
	if err == nil && len(d.name) > index.MaxName {
		err = unix.ENAMETOOLONG
	}
	if err == nil && isDir != (st.Mode&unix.S_IFMT == unix.S_IFDIR) {
		isDir = !isDir
		excluded = p.excludes(s, d.name, isDir)
	}
	switch here := dir.dir.volume(); {
	case excluded:
		return leaveOut, nil
	case err != nil || !isDir:
		return take, err
	case p.skipInodes[inodeOf(st)] && (here.holds(st) || provesChange(mounted)):
		return leaveOut, nil
	case stopAtMount && diskOf(st) != here.disk:
		return keepEmpty, nil
	}
	return take, nil
}

// describeMountPoint fills st without asking the filesystem that is mounted on a name.
// Where the kernel has nothing cached, the folder that holds the name stands in.
func describeMountPoint(dir handle, name string, st *unix.Statx_t) {
	var ok bool
	if *st, ok = dir.statCached(name, unix.STATX_BASIC_STATS); !ok || st.Mode&unix.S_IFMT != unix.S_IFDIR || st.Mode&0o777 == 0 {
		parent := dir.dir
		*st = unix.Statx_t{Mode: parent.mode, Uid: parent.uid, Gid: parent.gid, Mtime: unix.StatxTimestamp{Sec: parent.mtimeSec}}
	}
}

// isCache reports whether a folder is marked as holding only what can be made again.
func isCache(dir handle) bool {
	start, _ := dir.readStart(cacheTag, len(cacheTagSignature))
	return bytes.Equal(start, []byte(cacheTagSignature))
}

// withIgnoreFile adds the rules of dir's ignore file to its scope. The notes name what had no effect.
func (p *policy) withIgnoreFile(s scope, dir handle) (_ scope, notes []error, err error) {
	file, err := dir.readStart(ignoreFile, ignore.MaxFile+1)
	if errors.Is(err, errNotRegular) {
		return s, []error{fmt.Errorf("%w, so no rules were read from it; put a copy in place of a symlink", err)}, nil
	}
	var patterns []string
	if err == nil {
		patterns, err = ignore.Decode(file)
	}
	if err != nil {
		return s, nil, err
	}
	s.rules = s.rules.With(s.path, patterns)
	return s, ignore.BadLines(file, p.source.Name+"/"+s.path), nil
}
