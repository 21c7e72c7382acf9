package index

import "sync/atomic"

// recent keeps the records that were decoded last, by number. Neighbouring chunks of
// a file have neighbouring bases at each step of their chains, so the same few
// records are wanted again and again. It is safe for concurrent use.
type recent[T []Chunk | Pack] [256]atomic.Pointer[numbered[T]]

type numbered[T []Chunk | Pack] struct {
	number uint64
	record T
}

// get returns the record with a number, and calls load if it is not at hand.
func (r *recent[T]) get(number uint64, load func(uint64) (T, error)) (T, error) {
	slot := &r[number*0x9e3779b97f4a7c15>>56]
	if kept := slot.Load(); kept != nil && kept.number == number {
		return kept.record, nil
	}
	record, err := load(number)
	if err == nil {
		slot.Store(&numbered[T]{number, record})
	}
	return record, err
}
