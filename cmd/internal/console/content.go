package console

import (
	"bufio"
	"errors"
	"io"
	"strings"
)

// Line writes a line of a file's content, which has its own newline unless it is the
// last. In a pipe it keeps its bytes. On a terminal all but tabs and that newline is escaped.
func (c *Console) Line(color Color, line string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.outTerminal {
		text, ended := strings.CutSuffix(line, "\n")
		cells := strings.Split(text, "\t")
		for i := range cells {
			cells[i] = Escape(cells[i])
		}
		if line = c.paint(color, strings.Join(cells, "\t")); ended {
			line += "\n"
		}
	}
	_, _ = c.out.WriteString(line) // The error is kept for Flush.
}

// Copy writes a file's content, as Line does.
func (c *Console) Copy(content io.Reader) error {
	if !c.outTerminal {
		// The wrappers hide ReadFrom and WriteTo, which would read in small pieces.
		_, err := io.CopyBuffer(struct{ io.Writer }{c.out}, struct{ io.Reader }{content}, make([]byte, 1<<20))
		return err
	}
	for lines := bufio.NewReaderSize(content, 1<<20); ; {
		line, err := lines.ReadSlice('\n')
		c.Line("", string(line))
		if err == io.EOF { // Not errors.Is: a dropped link wraps io.EOF.
			return nil
		} else if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}
