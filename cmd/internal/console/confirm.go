package console

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strings"
)

// CanAsk reports whether someone at a terminal can see a question and answer it.
func (c *Console) CanAsk() bool { return c.errTerminal && isTerminal(os.Stdin) }

// Confirm asks a question, and reports whether the answer was yes.
func (c *Console) Confirm(ctx context.Context, question string) (bool, error) {
	if err := c.Flush(); err != nil {
		return false, err
	}
	fmt.Fprintf(c.err, "%s [y/N] ", Escape(question))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // An error leaves it empty, which is a no.
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case <-ctx.Done():
		return false, ctx.Err()
	case answer := <-answers:
		return answer == "y" || answer == "yes", nil
	}
}
