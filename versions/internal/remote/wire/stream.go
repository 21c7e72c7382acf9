package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Small bounds a message that holds no list and no file data.
const Small = 64 << 10

var errEnded = Violation("a call ended too soon")

// Stream is one call. Any goroutine may send; one at a time may receive.
type Stream struct {
	// OnNote, if set, is given each note that Receive or Wait passes over.
	OnNote func(note []byte)

	conn    *Conn
	id      uint64
	ctx     context.Context // ends with the call or the connection
	end     context.CancelCauseFunc
	arrived chan struct{}
	queue   []frame // guarded by conn.mu
	sending sync.Mutex
}

// newStream needs c.mu.
func (c *Conn) newStream(id uint64) *Stream {
	s := &Stream{conn: c, id: id, arrived: make(chan struct{}, 1)}
	s.ctx, s.end = context.WithCancelCause(c.ctx)
	c.streams[id] = s
	return s
}

func (s *Stream) release() {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	s.end(errEnded)
	for i := range s.queue {
		c.queued -= s.queue[i].cost()
	}
	s.queue = nil
	delete(c.streams, s.id)
	signal(c.room)
}

// Close is the client's last use of a stream. If the call has not ended, it is given up.
func (s *Stream) Close() {
	c, running := s.conn, s.ctx.Err() == nil
	s.release()
	if !running {
		<-c.slots
		return
	}
	go func() {
		select {
		case c.out <- frame{kind: kindEnd, id: s.id, body: Encode(new(outcome).fields)}:
		case <-c.Done():
		}
		<-c.slots
	}()
}

func (s *Stream) put(ctx context.Context, f frame) error {
	if err := errors.Join(ctx.Err(), s.ctx.Err()); err == nil {
		f.id = s.id
		select {
		case s.conn.out <- f:
			return nil
		case <-ctx.Done():
		case <-s.ctx.Done():
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return context.Cause(s.ctx)
}

// Packed is a message that is ready to send.
type Packed [][]byte

// Pack encodes and compresses a message.
func Pack(fields Fields) (parts Packed) {
	c := encode(fields)
	for rest := c.buf; len(rest) > 0 || parts == nil; {
		part := rest[:min(len(rest), maxPart)]
		rest = rest[len(part):]
		switch {
		case c.opaque:
			parts = append(parts, append(binary.AppendUvarint(make([]byte, 0, len(part)+4), uint64(len(part))<<1), part...))
		case len(c.buf) > maxPart/2: // bulk, where compression sets the pace
			parts = append(parts, seal.Compress(nil, part, seal.Normal))
		default:
			parts = append(parts, seal.Compress(nil, part, seal.Thorough))
		}
	}
	return parts
}

// Send sends a message. If the call has failed, it returns that error.
func (s *Stream) Send(ctx context.Context, fields Fields) error {
	return s.SendPacked(ctx, Pack(fields))
}

// SendPacked is Send for a message from Pack.
func (s *Stream) SendPacked(ctx context.Context, parts Packed) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	for i, part := range parts {
		f := frame{kind: kindPart, body: part}
		if i == len(parts)-1 {
			f.kind = kindLast
		}
		if err := s.put(ctx, f); err != nil {
			return err
		}
	}
	return nil
}

// Note sends a short remark beside the messages, unless the link is busy.
func (s *Stream) Note(fields Fields) {
	select {
	case s.conn.out <- frame{kind: kindNote, id: s.id, body: Encode(fields)}:
	default:
	}
}

// next returns the next part of a message. What arrived before the call or the
// link ended is still delivered.
func (s *Stream) next(ctx context.Context) (frame, error) {
	for c := s.conn; ; {
		if err := ctx.Err(); err != nil {
			return frame{}, err
		}
		ended := context.Cause(s.ctx)
		var f frame
		c.mu.Lock()
		if len(s.queue) > 0 {
			f, s.queue[0] = s.queue[0], frame{}
			s.queue, c.queued = s.queue[1:], c.queued-f.cost()
			signal(c.room)
		}
		c.mu.Unlock()
		switch {
		case f.kind == kindNote:
			if s.OnNote != nil {
				s.OnNote(f.body)
			}
			continue
		case f.kind != kindPing:
			return f, nil
		case ended != nil:
			return f, ended
		}
		select {
		case <-s.arrived:
		case <-s.ctx.Done():
		case <-ctx.Done():
		}
	}
}

// Receive reads the next message, which may be up to limit bytes long when
// decompressed. If the call has failed instead, it returns that error.
func (s *Stream) Receive(ctx context.Context, limit int64, fields Fields) error {
	var message []byte
	for {
		f, err := s.next(ctx)
		if err != nil {
			return err
		}
		part, err := seal.Decompress(f.body, int(min(maxPart, limit-int64(len(message)))))
		if err != nil { // not wrapped, for it is no damage to the store
			return Violation("a message is too long, or does not decompress")
		}
		if message == nil {
			message = part
		} else {
			message = append(message, part...)
		}
		if f.kind == kindLast {
			return Decode(message, fields)
		}
	}
}

// Wait returns the outcome of a call that has no more messages to give.
func (s *Stream) Wait(ctx context.Context) error {
	_, err := s.next(ctx)
	switch {
	case err == nil:
		return Violation("a message was not expected")
	case errors.Is(err, errEnded):
		return nil
	}
	return err
}

// Call makes a call of one request and one reply, of up to limit bytes. With a
// nil reply it expects none.
func (c *Conn) Call(ctx context.Context, op Op, request Fields, limit int64, reply Fields) error {
	s, err := c.Open(ctx, op, request)
	if err != nil {
		return err
	}
	defer s.Close()
	if reply != nil {
		if err := s.Receive(ctx, limit, reply); err != nil {
			return err
		}
	}
	return s.Wait(ctx)
}
