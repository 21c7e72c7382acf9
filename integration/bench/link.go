package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"sync/atomic"
)

// traffic is the megabytes that went to a store, and came from it.
type traffic struct{ up, down float64 }

// A link leads to a store on this machine, and counts what crosses it.
type link struct {
	location string   // of the store, as yesterfs takes it
	env      []string // that makes yesterfs use the link
	// take returns the traffic since it was last called.
	take  func() (traffic, error)
	close func()
}

// pipeLink stands in for ssh with a script that runs server, and keeps a copy of what
// each side says. So ssh's own framing is not counted.
func pipeLink(dir, location, server string) (*link, error) {
	script := filepath.Join(dir, "ssh")
	l := &link{location: location, env: []string{"YESTERFS_SSH=" + script}, close: func() {}}
	l.take = func() (t traffic, err error) {
		for name, megabytes := range map[string]*float64{"up": &t.up, "down": &t.down} {
			info, err := os.Stat(filepath.Join(dir, name))
			if err != nil {
				return t, err
			}
			*megabytes = float64(info.Size()) / 1e6
		}
		return t, errors.Join(os.Remove(filepath.Join(dir, "up")), os.Remove(filepath.Join(dir, "down")))
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return nil, err
	}
	text := fmt.Sprintf("#!/bin/sh\ncd \"${0%%/*}\" || exit\n[ \"$UNCOUNTED\" ] && exec %[1]s\ntee -a up | %[1]s | tee -a down\n", server)
	return l, os.WriteFile(script, []byte(text), 0o755)
}

// bucketLink puts a counting proxy on loopback in front of the S3 server that
// .ci/test-s3 has started. It returns nil if there is none.
func bucketLink(prefix string) (*link, error) {
	bucket := os.Getenv("YESTERFS_TEST_S3")
	server, err := url.Parse(os.Getenv("AWS_ENDPOINT_URL"))
	if bucket == "" || err != nil || server.Host == "" {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	var up, down counter
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				if conn, err := net.Dial("tcp", server.Host); err == nil {
					go func() { _, _ = io.Copy(io.MultiWriter(&up, conn), client); conn.Close() }()
					_, _ = io.Copy(io.MultiWriter(&down, client), conn)
				}
			}()
		}
	}()
	l := &link{
		location: bucket + "/" + prefix, env: []string{"AWS_ENDPOINT_URL=http://" + listener.Addr().String()},
		take:  func() (traffic, error) { return traffic{float64(up.Swap(0)) / 1e6, float64(down.Swap(0)) / 1e6}, nil },
		close: func() { listener.Close() },
	}
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION"} {
		l.env = append(l.env, name+"="+os.Getenv(name))
	}
	return l, nil
}

type counter struct{ atomic.Int64 }

func (c *counter) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}
