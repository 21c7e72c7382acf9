package model

import (
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Shape says what kind of history a Source makes.
type Shape struct {
	// Large is the number of files of several chunks at the start.
	Large int
	// Tangled allows what leaves a file's descent open to opinion: copies, hard
	// links, empty files, and several changes to one file between two snapshots.
	// Without it, Versions is the only right history.
	Tangled bool
	// Final keeps deleted files from coming back.
	Final bool
	// Quirks, if set, make Dir a hostile filesystem that shows the latest snapshot.
	Quirks
}

// Source is a folder that changes at random.
type Source struct {
	Dir   string
	Shape Shape

	t       testing.TB
	rng     *rand.Rand
	names   map[string]*inode
	touched map[string]bool // paths, since the last snapshot
	deleted []deletion
	log     []string
	lives   int
	clock   int64
	round   int
	hostile *hostileFS
	backing string // the real folder, if Dir is a mount
	dense   bool   // nothing compresses, so no checksum of zstd's can stand in for the store's own
}

type inode struct {
	File
	earlier []string // contents, for undo
}

type deletion struct {
	path, data string
	round      int
}

// New fills the empty folder dir with a few files.
func New(t testing.TB, dir string, seed uint64, shape Shape) *Source {
	s := &Source{Dir: dir, Shape: shape, t: t, rng: rand.New(rand.NewPCG(seed, 1)), touched: map[string]bool{}, clock: 1e18, dense: seed%5 == 1}
	s.names = map[string]*inode{".": {File: File{Mode: syscall.S_IFDIR | 0o755}}}
	s.must(os.Chmod(dir, 0o755))
	s.makeFolder()
	for i := range 4 + shape.Large {
		size := s.smallSize()
		if i < shape.Large {
			size = 270<<10 + s.rng.IntN(250<<10)
		}
		s.create(s.freePath("."), syscall.S_IFREG|0o644, s.text(size))
	}
	if shape.Tick != 0 {
		s.makeLookalikes()
		s.mountHostile()
	}
	return s
}

// Snapshot returns what the folder holds.
func (s *Source) Snapshot() Tree {
	tree, links := Tree{}, map[*inode]int{}
	for _, n := range s.names {
		links[n]++
	}
	for name, n := range s.names {
		f := n.File
		if f.IsDir() {
			s.setMtime(name)
		} else {
			f.Links = links[n]
		}
		tree[name] = f
	}
	if s.hostile != nil {
		s.hostile.view.Store(&view{tree, s.number()})
	}
	clear(s.touched)
	s.round++
	return tree
}

func (s *Source) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Source) real(name string) string { return filepath.Join(cmp.Or(s.backing, s.Dir), name) }

func (s *Source) tick() int64 {
	if s.Shape.Tick == 0 {
		s.clock += 1 + s.rng.Int64N(5e9)
	} else if s.rng.IntN(16) == 0 {
		s.clock += int64(s.Shape.Tick)
	}
	return s.clock
}

func (s *Source) setMtime(name string) {
	at := unix.NsecToTimespec(s.names[name].Mtime)
	s.must(unix.UtimesNanoAt(unix.AT_FDCWD, s.real(name), []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW))
}

func within(name, dir string) bool { return name == dir || strings.HasPrefix(name, dir+"/") }

// open reports whether a path may be changed again before the next snapshot.
func (s *Source) open(name string) bool {
	for other := range s.touched {
		if !s.Shape.Tangled && (within(name, other) || within(other, name)) {
			return false
		}
	}
	return true
}

// pick returns a random path that may be changed, or "".
func (s *Source) pick(accept func(File) bool) string {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(s.names)), func(name string) bool {
		return name == "." || !accept(s.names[name].File) || !s.open(name)
	})
	if len(names) == 0 {
		return ""
	}
	return names[s.rng.IntN(len(names))]
}

// Few names, so that paths are reused; some sort around "/" or are not UTF-8.
var baseNames = []string{"a", "a.txt", "a b", "b", "c.tar.gz", ".d", "e\xff", "f\n", "g", "h.log", "h.log.1", "ü"}

// freePath returns an unused path, which is not inside the folder outside.
func (s *Source) freePath(outside string) string {
	dirs := slices.DeleteFunc(slices.Sorted(maps.Keys(s.names)), func(name string) bool {
		return !s.names[name].IsDir() || name != "." && within(name, outside)
	})
	for suffix := ""; ; suffix += "_" {
		for range 10 {
			name := path.Join(dirs[s.rng.IntN(len(dirs))], baseNames[s.rng.IntN(len(baseNames))]+suffix)
			if s.names[name] == nil && s.open(name) {
				return name
			}
		}
	}
}

func (s *Source) smallSize() int { return 400 + s.rng.IntN(1<<(8+s.rng.IntN(7))) }

// text returns bytes that resemble no others. They compress by half, unless the source is dense.
func (s *Source) text(size int) string {
	b := make([]byte, size)
	var bits uint64
	for i := range b {
		if i%8 == 0 {
			bits = s.rng.Uint64()
		}
		if b[i], bits = byte(bits), bits>>8; !s.dense {
			b[i] = 'a' + b[i]&15
		}
	}
	return string(b)
}

func (s *Source) place(name string, n *inode) {
	s.names[name], s.touched[name], s.names[path.Dir(name)].Mtime = n, true, s.tick()
}

func (s *Source) create(name string, mode uint32, data string) {
	s.lives++
	n := &inode{File: File{Mode: mode, Data: data, Mtime: s.tick(), Life: s.lives}}
	s.place(name, n)
	switch n.Type() {
	case syscall.S_IFDIR:
		s.must(os.Mkdir(s.real(name), 0o700))
	case syscall.S_IFIFO:
		s.must(syscall.Mkfifo(s.real(name), 0o600))
	case syscall.S_IFLNK:
		s.must(os.Symlink(data, s.real(name)))
	default:
		s.flush(name)
	}
	if n.Type() != syscall.S_IFLNK {
		s.must(syscall.Chmod(s.real(name), mode&0o7777))
	}
	s.setMtime(name)
}

var emptyPage = strings.Repeat("\x00", 4096)

// flush writes a file in place. Pages of zeros become holes.
func (s *Source) flush(name string) {
	f, err := os.OpenFile(s.real(name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	s.must(err)
	data := s.names[name].Data
	for start := 0; start < len(data); {
		end := start
		for end < len(data) && !strings.HasPrefix(data[end:], emptyPage) {
			end = min(end+len(emptyPage), len(data))
		}
		_, err = f.WriteAt([]byte(data[start:end]), int64(start))
		s.must(err)
		start = end + len(emptyPage)
	}
	s.must(errors.Join(f.Truncate(int64(len(data))), f.Close()))
}

// rewrite gives a file new content; now and then its mtime is put back.
func (s *Source) rewrite(name, data string) {
	n := s.names[name]
	n.earlier, n.Data, s.touched[name] = append(n.earlier, n.Data), data, true
	if s.rng.IntN(8) > 0 {
		n.Mtime = s.tick()
	}
	s.flush(name)
	s.setMtime(name)
}

func (s *Source) remove(name string) {
	s.must(os.RemoveAll(s.real(name)))
	for _, other := range slices.Sorted(maps.Keys(s.names)) {
		if n := s.names[other]; within(other, name) {
			if delete(s.names, other); n.IsRegular() {
				s.deleted = append(s.deleted, deletion{other, n.Data, s.round})
			}
		}
	}
	s.touched[name], s.names[path.Dir(name)].Mtime = true, s.tick()
}

func (s *Source) move(from, to string) {
	s.must(os.Rename(s.real(from), s.real(to)))
	for name, n := range maps.Clone(s.names) {
		if within(name, from) {
			delete(s.names, name)
			s.names[to+name[len(from):]] = n
		}
	}
	s.place(to, s.names[to])
	s.touched[from], s.names[path.Dir(from)].Mtime = true, s.tick()
}
