// Package sftptest runs OpenSSH's sftp-server for tests, behind a relay that can
// hold back or cut off any request. A test binary that imports it stands in for ssh.
//
//	server := sftptest.New(t)
//	location := server.URL(t.TempDir())
package sftptest

import (
	"encoding/binary"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
)

func init() {
	if args := os.Args[1:]; len(args) == 3 && slices.Equal(args[1:], []string{"-s", "sftp"}) {
		conn, err := net.DialUnix("unix", nil, socketOf(args[0]))
		if err != nil {
			syscall.Exit(255)
		}
		go func() {
			_, _ = io.Copy(conn, os.Stdin)
			_ = conn.CloseWrite()
		}()
		_, _ = io.Copy(os.Stdout, conn)
		syscall.Exit(0)
	}
	if self, err := os.Executable(); err == nil {
		os.Setenv("YESTERFS_SSH", self)
	}
}

// A server's host name is that of the private folder that holds its socket.
func socketOf(host string) *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: filepath.Join(os.TempDir(), host, "socket")}
}

// The types of some requests.
const (
	Open     = 3
	Read     = 5
	Write    = 6
	Extended = 200
)

// Request is one packet from the client, without its length.
type Request []byte

// Type returns the kind of request.
func (r Request) Type() byte { return r[0] }

// A Hook sees each request once the server has answered all before it, and may change
// it in place. The requests behind it wait. Returning false ends the connection.
type Hook func(Request) bool

// Server starts an sftp-server for each connection.
type Server struct {
	host string
	mu   sync.Mutex
	hook Hook
}

// New returns a server that lasts as long as the test. The flags are sftp-server's.
func New(t testing.TB, flags ...string) *Server {
	programs := []string{"/usr/lib/openssh/sftp-server", "/usr/libexec/openssh/sftp-server", "/usr/lib/ssh/sftp-server"}
	found := slices.IndexFunc(programs, func(path string) bool { _, err := os.Stat(path); return err == nil })
	if found < 0 && os.Getenv("CI") != "" {
		t.Fatal("OpenSSH's sftp-server is not installed")
	} else if found < 0 {
		t.Skip("OpenSSH's sftp-server is not installed")
	}
	dir, err := os.MkdirTemp("", "sftp-")
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{host: filepath.Base(dir)}
	listener, err := net.ListenUnix("unix", socketOf(s.host))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		listener.Close()
		os.RemoveAll(dir)
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go s.relay(conn, exec.Command(programs[found], flags...))
		}
	}()
	return s
}

// URL returns the location of the store in a folder.
func (s *Server) URL(dir string) string { return "sftp://" + s.host + dir }

// SetHook gives all later requests to hook, or none if it is nil.
func (s *Server) SetHook(hook Hook) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hook = hook
}

// relay ends the connection only once the server has done all that it was sent.
func (s *Server) relay(conn net.Conn, server *exec.Cmd) {
	defer conn.Close()
	requests, inErr := server.StdinPipe()
	replies, outErr := server.StdoutPipe()
	if inErr != nil || outErr != nil || server.Start() != nil {
		return
	}
	unanswered := make(chan struct{}, 1<<12) // holds a token for each such request
	answered := make(chan struct{}, 1)
	go func() {
		defer close(answered)
		for packet := readPacket(replies); packet != nil; packet = readPacket(replies) {
			_, _ = conn.Write(packet) // the client may have gone
			<-unanswered
			select {
			case answered <- struct{}{}:
			default:
			}
		}
	}()
	defer func() {
		requests.Close()
		for range answered {
		}
		_ = server.Wait()
	}()
	for packet := readPacket(conn); packet != nil; packet = readPacket(conn) {
		s.mu.Lock()
		hook := s.hook
		s.mu.Unlock()
		for running := true; hook != nil && running && len(unanswered) > 0; {
			_, running = <-answered
		}
		if hook != nil && !hook(packet[4:]) {
			return
		}
		unanswered <- struct{}{}
		if _, err := requests.Write(packet); err != nil {
			return
		}
	}
}

// readPacket returns a packet with its length, or nil at the end.
func readPacket(r io.Reader) []byte {
	packet := make([]byte, 4)
	if _, err := io.ReadFull(r, packet); err != nil {
		return nil
	}
	packet = append(packet, make([]byte, binary.BigEndian.Uint32(packet))...)
	if _, err := io.ReadFull(r, packet[4:]); err != nil {
		return nil
	}
	return packet
}
