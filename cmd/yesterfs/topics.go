package main

import "github.com/yesterfs/yesterfs/cmd/internal/cli"

func topics() []cli.Topic {
	return []cli.Topic{
		{Name: "stores", Title: "Where a store can be", Text: `A STORE is one of these:

  /srv/backups                     a folder
  [user@]host:path                 a folder on another machine, over ssh
  ssh://[user@]host[:port]/path    the same, with a port
  sftp://[user@]host[:port]/path   a folder on a server that offers only sftp
  s3://bucket/prefix               an S3 bucket

Except for backup, init and setup, the name of a backup that setup saved, or a mount, will do too.

Write a folder with a colon in its name as ./name. A store holds the history of one source folder.`},

		{Name: "times", Title: "Ways to name a point or a time", Text: `A POINT is one of these:

  latest                  the newest point
  2009-07-21_000012       a point's name, as 'yesterfs points' lists it
  before-upgrade          a checkpoint's name
  2009-07-21              the last point of that day or before it
  "2009-07-21 14:30"      the last point at or before that time
  2009-07-21T14:30:00Z    the same, in RFC 3339
  yesterday, 3d           the same, counted back from now

A date such as 03/04/2009 is refused, since it can be read in two ways. A SPAN is a length of time, such as 36h, 3d or 2w.`},

		{Name: "patterns", Title: "Rules for leaving files out", Text: `--exclude, --exclude-from and files named .yesterfsignore follow the rules of gitignore, with the source folder as the root:

  *.o        every name that ends in .o, at any depth
  build/     every folder named build
  /tmp       tmp at the top only
  a/**/b     b anywhere below a
  !keep.o    back this up, although an earlier rule left it out

A .yesterfsignore file applies to its own folder and those below. Folders marked with a CACHEDIR.TAG file, the store itself and yesterfs mounts are always left out.`},

		{Name: "environment", Title: "Environment variables", Text: `  YESTERFS_PASSWORD    the password of an encrypted store
  YESTERFS_SSH         the program to run in place of ssh
  AWS_*                credentials, region and endpoint for S3
  XDG_CACHE_HOME       holds the index of a remote or encrypted store
  TZ                   the time zone in which new points are named
  NO_COLOR             turns colors off`},

		{Name: "exit-codes", Title: "Exit status", Text: `  0    done
  1    failed
  2    wrong usage
  3    done, but some files were skipped or changed while being read
  4    damage was found in the store

After Ctrl-C the program stops cleanly and ends by that signal, which a shell shows as 130.`},
	}
}
