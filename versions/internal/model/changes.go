package model

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A change applies to one random path that it accepts.
var changes = []struct {
	name    string
	weight  int
	tangled bool
	accept  func(File) bool
	apply   func(s *Source, name string)
}{
	{"edit", 8, false, File.IsRegular, (*Source).Edit},
	{"edit large", 5, false, isLarge, (*Source).Edit},
	{"append to", 3, false, File.IsRegular, func(s *Source, name string) { s.rewrite(name, s.names[name].Data+s.text(s.smallSize())) }},
	{"truncate", 2, false, File.IsRegular, (*Source).truncate},
	{"shuffle", 1, false, File.IsRegular, (*Source).shuffle},
	{"make a hole in", 1, false, File.IsRegular, (*Source).makeHole},
	{"undo", 4, false, File.IsRegular, (*Source).undo},
	{"save anew", 2, false, File.IsRegular, (*Source).saveAnew},
	{"rename", 3, false, notDir, func(s *Source, name string) { s.move(name, s.freePath(name)) }},
	{"move folder", 2, false, File.IsDir, func(s *Source, name string) { s.move(name, s.freePath(name)) }},
	{"rename over another", 1, false, notDir, (*Source).renameOver},
	{"rotate", 1, false, File.IsRegular, (*Source).rotate},
	{"swap", 2, false, anything, (*Source).swap},
	{"delete", 2, false, anything, (*Source).delete},
	{"bring back beside", 2, false, anything, func(s *Source, _ string) { s.bringBack() }},
	{"create beside", 3, false, anything, func(s *Source, _ string) { s.createAny(s.freePath("."), 0) }},
	{"make a folder beside", 1, false, anything, func(s *Source, _ string) { s.makeFolder() }},
	{"change the type of", 2, false, anything, (*Source).changeType},
	{"change the metadata of", 3, false, anything, (*Source).changeMetadata},
	{"hard-link", 2, true, File.IsRegular, (*Source).link},
	{"copy", 2, true, File.IsRegular, func(s *Source, name string) { s.create(s.freePath("."), s.names[name].Mode, s.names[name].Data) }},
	{"splice into", 2, true, File.IsRegular, (*Source).splice},
	{"empty", 1, true, File.IsRegular, func(s *Source, name string) { s.rewrite(name, "") }},
}

func anything(File) bool  { return true }
func notDir(f File) bool  { return !f.IsDir() }
func isLarge(f File) bool { return f.IsRegular() && len(f.Data) > 128<<10 }

// Change makes up to count random changes, and logs them.
func (s *Source) Change(count int) {
	for tries := 0; count > 0 && tries < 1000; tries++ {
		c := changes[s.rng.IntN(len(changes))]
		if s.rng.IntN(8) >= c.weight || c.tangled && !s.Shape.Tangled {
			continue
		}
		if name := s.pick(c.accept); name != "" {
			s.log = append(s.log, c.name+" "+name)
			c.apply(s, name)
			count--
		}
	}
	if s.hostile != nil {
		s.overwriteOne()
	}
	if len(s.names) == 1 {
		s.createAny(s.freePath("."), 0)
	}
}

// EditAll edits every regular file that may be changed, so that chains grow.
func (s *Source) EditAll() {
	for _, name := range slices.Sorted(maps.Keys(s.names)) {
		if s.names[name].IsRegular() && s.open(name) {
			s.Edit(name)
		}
	}
	s.log = append(s.log, "edit all")
}

// Churn overwrites the same quarter of every large file, in stripes, as a database does.
func (s *Source) Churn() {
	const stripe = 2 << 10
	for _, name := range slices.Sorted(maps.Keys(s.names)) {
		if n := s.names[name]; isLarge(n.File) {
			data := []byte(n.Data)
			for at := 0; at < len(data); at += 4 * stripe {
				copy(data[at:], s.text(stripe))
			}
			s.rewrite(name, string(data))
		}
	}
}

// Log returns what has been changed since the last call.
func (s *Source) Log() []string {
	log := s.log
	s.log = nil
	return log
}

// Edit overwrites, inserts or removes a few runs of a regular file.
func (s *Source) Edit(name string) {
	data := s.names[name].Data
	for range 1 + s.rng.IntN(3) {
		at, size := s.rng.IntN(len(data)+1), 16+s.rng.IntN(1+len(data)/20)
		removed := []int{size, 0, 2 * size}[s.rng.IntN(3)]
		data = data[:at] + s.text(size) + data[min(at+removed, len(data)):]
	}
	s.rewrite(name, data)
}

// Put makes a file of this content at the top, in place of any of that name.
func (s *Source) Put(name, data string) {
	if s.names[name] != nil {
		s.remove(name)
	}
	s.create(name, syscall.S_IFREG|0o644, data)
}

func (s *Source) truncate(name string) {
	data := s.names[name].Data
	s.rewrite(name, data[:len(data)-s.rng.IntN(1+len(data)/2)])
}

func (s *Source) shuffle(name string) {
	data := s.names[name].Data
	at := s.rng.IntN(len(data) + 1)
	s.rewrite(name, data[at:]+data[:at])
}

func (s *Source) makeHole(name string) {
	data := s.names[name].Data
	at := []int{0, len(data), s.rng.IntN(len(data) + 1)}[s.rng.IntN(3)]
	s.rewrite(name, s.text(64)+data[:at]+strings.Repeat(emptyPage, 2+s.rng.IntN(20))+data[at:])
}

func (s *Source) undo(name string) {
	if earlier := s.names[name].earlier; len(earlier) > 0 {
		s.rewrite(name, earlier[s.rng.IntN(len(earlier))])
	}
}

// saveAnew edits as editors do: a new inode takes the file's place.
func (s *Source) saveAnew(name string) {
	old := s.names[name]
	s.must(os.Remove(s.real(name)))
	s.create(name, old.Mode, old.Data)
	s.names[name].Life, s.names[name].earlier = old.Life, slices.Clone(old.earlier)
	s.Edit(name)
}

func (s *Source) splice(name string) {
	other := s.names[s.pick(File.IsRegular)].Data
	s.rewrite(name, s.names[name].Data[:s.rng.IntN(len(s.names[name].Data)+1)]+other[s.rng.IntN(len(other)+1):])
}

func (s *Source) renameOver(name string) {
	if other := s.pick(notDir); s.names[other] != s.names[name] {
		s.remove(other)
		s.move(name, other)
	}
}

func (s *Source) rotate(name string) {
	s.move(name, s.freePath("."))
	s.create(name, syscall.S_IFREG|0o644, s.text(s.smallSize()))
}

func (s *Source) swap(a string) {
	if b := s.pick(anything); !within(a, b) && !within(b, a) {
		s.move(a, "spare")
		s.move(b, a)
		s.move("spare", b)
	}
}

func (s *Source) delete(name string) {
	if len(s.names) > 4 {
		s.remove(name)
	}
}

// bringBack undoes a deletion, at the old path if that is possible.
func (s *Source) bringBack() {
	if len(s.deleted) == 0 || s.Shape.Final {
		return
	}
	i := s.rng.IntN(len(s.deleted))
	b := s.deleted[i]
	if b.round == s.round && !s.Shape.Tangled {
		return
	}
	s.deleted = slices.Delete(s.deleted, i, i+1)
	if dir := s.names[path.Dir(b.path)]; dir == nil || !dir.IsDir() || s.names[b.path] != nil || !s.open(b.path) {
		b.path = s.freePath(".")
	}
	s.create(b.path, syscall.S_IFREG|0o644, b.data)
}

func (s *Source) makeFolder() {
	name := s.freePath(".")
	s.create(name, syscall.S_IFDIR|0o755, "")
	s.create(name+"/a", syscall.S_IFREG|0o644, s.text(s.smallSize()))
}

// createAny makes something of any type but one.
func (s *Source) createAny(name string, but uint32) {
	kinds := []uint32{syscall.S_IFREG, syscall.S_IFREG, syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFLNK, syscall.S_IFIFO}
	kinds = slices.DeleteFunc(kinds, func(kind uint32) bool { return kind == but })
	switch kind := kinds[s.rng.IntN(len(kinds))]; kind {
	case syscall.S_IFREG:
		s.create(name, kind|0o640, s.text(s.smallSize()))
	case syscall.S_IFLNK:
		s.create(name, kind|0o777, fmt.Sprintf("../%x", s.rng.Uint64()))
	default:
		s.create(name, kind|0o750, "")
	}
}

func (s *Source) changeType(name string) {
	old := s.names[name].Type()
	s.remove(name)
	s.createAny(name, old)
}

func (s *Source) changeMetadata(name string) {
	n := s.names[name]
	s.touched[name] = true
	switch how := s.rng.IntN(3); {
	case how == 0 && n.Type() != syscall.S_IFLNK:
		n.Mode = n.Type() | 0o700 | s.rng.Uint32N(0o100)
		s.must(syscall.Chmod(s.real(name), n.Mode&0o7777))
	case how == 1 && (n.IsRegular() || n.IsDir()):
		value := s.text(1 + s.rng.IntN(40))
		if err := unix.Setxattr(s.real(name), XattrName, []byte(value), 0); !errors.Is(err, unix.ENOTSUP) {
			s.must(err)
			n.Xattr = value
		}
	default:
		n.Mtime = s.rng.Int64N(4e18) - 1e18
		n.Mtime -= n.Mtime % int64(max(s.Shape.Tick, 1))
		s.setMtime(name)
	}
}

func (s *Source) link(name string) {
	other := s.freePath(".")
	s.must(os.Link(s.real(name), s.real(other)))
	s.place(other, s.names[name])
}
