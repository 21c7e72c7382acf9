// Package integration tests the built program as people use it: through its
// command line and through real mounts. It holds only tests. The scripts under
// testdata/script show each command at work, and read like a manual.
//
// Set YESTERFS_RACE=1 to build the program with the race detector, or
// YESTERFS_BINARY to test a program that is already built.
package integration
