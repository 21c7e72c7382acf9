// Package versions is a yesterfs store: it backs a folder up, and reads, restores,
// prunes, verifies and repairs what it holds.
//
// The newest point is stored whole, and older versions as reverse deltas that are
// applied when they are read. A [Store] is one open store, in a folder, behind
// ssh or sftp, or in S3. A [Point] is one backup, an [Entry] one name in it, and a [File]
// reads an entry's bytes.
//
//	store, err := versions.Open(ctx, "/srv/backups", versions.Options{})
//	defer store.Close()
//	point, err := store.Resolve(ctx, "2009-07-21", time.Now())
//	entry, err := store.Lookup(ctx, point.Number, versions.RootID, "report.odt")
//	file, err := store.OpenFile(ctx, &entry)
//	n, err := file.ReadAt(ctx, buffer, 0)
//
// A Store is safe for concurrent use. Readers take no lock, and other processes
// may back up and prune meanwhile. No unchecked byte is ever returned: damage gives
// an error that matches [ErrDamaged].
//
// Later releases may add fields to structs, so write their literals with field names,
// and may change defaults such as [DefaultCacheSize]. The text of errors, of a stage
// of [Progress] and of the sentences in results is for people, and may change: test
// errors with errors.Is.
package versions
