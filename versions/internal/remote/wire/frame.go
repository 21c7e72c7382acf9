package wire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const greeting = "yesterfs protocol "

type kind uint8

const (
	kindPing kind = iota
	kindOpen      // the body is the Op
	kindPart      // of a message, with more to follow
	kindLast      // part of a message
	kindNote      // on the progress of a call
	kindEnd       // the body is an outcome
	kindBits = 3
)

// A message is cut into parts, so that a long one does not hold up the others.
const (
	maxPart = 1 << 20
	maxBody = maxPart + 16
)

type frame struct {
	kind kind
	id   uint64
	body []byte
}

func (f *frame) cost() int { return len(f.body) + 64 }

// listener notes when bytes arrive, since one frame can take long on a slow link.
type listener struct {
	io.Reader
	conn *Conn
}

func (l listener) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if n > 0 && l.conn.Greeted() {
		l.conn.stamp(&l.conn.heard)
	}
	if err != nil {
		err = ErrClosed
	}
	return n, err
}

func (c *Conn) read(r io.Reader) error {
	in := bufio.NewReaderSize(listener{r, c}, 64<<10)
	if err := c.readGreeting(in); err != nil {
		return err
	}
	c.stamp(&c.heard)
	c.greeted.Store(true)
	for c.Err() == nil {
		f, err := readFrame(in)
		if err == nil {
			err = c.deliver(f)
		}
		if err != nil {
			if !IsLink(err) {
				err = &LinkError{err.Error()}
			}
			return err
		}
		c.waitForRoom()
	}
	return nil
}

func (c *Conn) readGreeting(in *bufio.Reader) error {
	var line []byte
	for len(line) < 200 {
		b, err := in.ReadByte()
		if err != nil && len(line) == 0 {
			return err
		}
		if err != nil || b == '\n' {
			break
		}
		line = append(line, b)
	}
	number, ours := strings.CutPrefix(string(line), greeting)
	version, err := strconv.Atoi(number)
	switch {
	case (!ours || err != nil) && c.handler != nil:
		return &LinkError{"the input is not from yesterfs; `serve` is started by a client over ssh, not by hand"}
	case ours && strings.HasSuffix(number, "\r"):
		return &LinkError{"ssh has put a terminal in between; give it the option -T, or turn RequestTTY off for this host"}
	case !ours || err != nil:
		text, _, _ := strings.Cut(string(line), greeting)
		return &NoiseError{text}
	case version > Version:
		return &LinkError{fmt.Sprintf("it speaks protocol version %d, and this yesterfs version %d; upgrade yesterfs on this machine", version, Version)}
	case version < Version:
		return &LinkError{fmt.Sprintf("it speaks protocol version %d, and this yesterfs version %d; upgrade yesterfs on %s", version, Version, c.config.Peer)}
	}
	return nil
}

func readFrame(in *bufio.Reader) (f frame, err error) {
	head, err := binary.ReadUvarint(in)
	var size uint64
	if err == nil {
		size, err = binary.ReadUvarint(in)
	}
	if errors.Is(err, ErrClosed) {
		return f, err
	}
	f.id, f.kind = head>>kindBits, kind(head&(1<<kindBits-1))
	if err != nil || f.kind > kindEnd || size > maxBody {
		return f, Violation("a frame is malformed")
	}
	f.body = make([]byte, size)
	_, err = io.ReadFull(in, f.body)
	return f, err
}

// sender writes within the rate, and notes when bytes leave.
type sender struct {
	io.Writer
	conn *Conn
	pace storage.Pacer
}

func (s sender) Write(p []byte) (int, error) {
	return s.pace.Write(s.conn.ctx, p, func(step []byte) (int, error) {
		defer s.conn.stamp(&s.conn.sent)
		return s.Writer.Write(step)
	})
}

func (c *Conn) write(w io.Writer, greeted chan struct{}) {
	out := bufio.NewWriterSize(sender{w, c, storage.NewPacer(c.config.Rate)}, 64<<10)
	fmt.Fprintf(out, "%s%d\n", greeting, Version)
	err := out.Flush()
	close(greeted)
	idle := time.NewTimer(c.config.Silence / 6)
	defer idle.Stop()
	for err == nil {
		var f frame // a ping, unless there is something to say
		select {
		case f = <-c.out:
		case <-idle.C:
		case <-c.Done():
			return
		}
		_, _ = out.Write(binary.AppendUvarint(binary.AppendUvarint(nil, f.id<<kindBits|uint64(f.kind)), uint64(len(f.body))))
		_, _ = out.Write(f.body) // Flush reports a failure
		if f.kind != kindOpen {  // its request follows at once
			err = out.Flush()
		}
		idle.Reset(c.config.Silence / 6)
	}
	// What the other side said before it left tells more than a broken pipe.
	select {
	case <-time.After(time.Second):
		c.fail(ErrClosed)
	case <-c.Done():
	}
}
