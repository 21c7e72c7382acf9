package password

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/term"
)

// Ask prompts on the controlling terminal, without echo.
func Ask(ctx context.Context, prompt string) ([]byte, error) {
	tty, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return nil, ErrNoTerminal
	}
	defer tty.Close()
	fd := int(tty.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return nil, ErrNoTerminal
	}

	type answer struct {
		typed []byte
		err   error
	}
	answers := make(chan answer, 1)
	fmt.Fprint(tty, prompt)
	defer fmt.Fprintln(tty)
	go func() {
		typed, err := term.ReadPassword(fd)
		answers <- answer{typed, err}
	}()
	select {
	case <-ctx.Done():
		return nil, errors.Join(ctx.Err(), term.Restore(fd, state))
	case a := <-answers:
		if a.err != nil || len(a.typed) == 0 {
			return nil, errors.New("no password was typed")
		}
		return a.typed, nil
	}
}

// AskNew prompts twice, since a slip in a new password would lock its owner out.
func AskNew(ctx context.Context) ([]byte, error) {
	first, err := Ask(ctx, "New password: ")
	if err != nil {
		return nil, err
	}
	second, err := Ask(ctx, "The same again: ")
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(first, second) {
		return nil, errors.New("the two passwords differ, so nothing was changed; try again")
	}
	return first, nil
}
