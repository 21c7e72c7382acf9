// Package fusefs shows a store as a read-only folder, through FUSE.
//
//	2009-07-21/                 that day's last point
//	latest -> 2009-07-21
//	points/2009-07-21_000012/   every point
//	checkpoints/NAME -> ../points/2009-07-21_000012
//	history/PATH/               every version of every path
//
// [Mount] returns once the folder is usable, and the [Server] then follows the
// backups and prunes of other processes by itself.
//
//	server, err := fusefs.Mount(store, "/mnt/backups", fusefs.Options{Location: "/srv/backups"})
//	defer server.Close()
//	<-server.Done()
//
// A process can deadlock on a mount that it serves: read it from another one.
package fusefs
