package ordered

import (
	"errors"
	"slices"
	"testing"
)

func TestJobsFinishInOrderUpToTheFirstError(t *testing.T) {
	q, failure := NewWide(t.Context(), 4), errors.New("job 5 fails")
	secondRan := make(chan struct{})
	var finished []int
	for i := range 100 {
		_ = q.Go(func() error {
			switch i {
			case 0:
				<-secondRan
			case 1:
				close(secondRan)
			case 5:
				return failure
			}
			return nil
		}, func() error { finished = append(finished, i); return nil })
	}
	if flushed, err := q.Flush(), q.Wait(); !errors.Is(flushed, failure) || !errors.Is(err, failure) {
		t.Errorf("Flush gives %v, Wait %v", flushed, err)
	}
	if !slices.Equal(finished, []int{0, 1, 2, 3, 4}) {
		t.Errorf("finished %v", finished)
	}
}
