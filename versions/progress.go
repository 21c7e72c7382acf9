package versions

import "github.com/yesterfs/yesterfs/versions/internal/progress"

// Progress is how far one stage of a long call has come. A total of 0 is not
// known. A function that receives it is called often, one call at a time, and
// must return quickly.
type Progress struct {
	Stage             string // a few words for people, such as "reading"
	Files, TotalFiles int64
	Bytes, TotalBytes int64
}

func newMeter(report func(Progress)) *progress.Meter {
	if report == nil {
		return nil
	}
	return progress.New(func(r progress.Report) { report(Progress(r)) })
}

// Warning is a file that a call could not handle in full, though it went on.
type Warning struct {
	Path string // relative to the source or the destination
	Err  error
}
