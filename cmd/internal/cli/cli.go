// Package cli turns one table of commands into argument parsing, help text, a
// man page and shell completions, so that none of them can drift from another.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
)

// Run does a command's work. args are its positional arguments, already counted.
type Run func(ctx context.Context, ui *console.Console, args []string) error

// Command is one row of the table.
type Command struct {
	Name string
	// Args is the synopsis of the positional arguments, such as
	// "STORE POINT DEST [PATH...]". Their number is checked against it.
	Args string
	// Summary is one lower-case line without a full stop.
	Summary string
	// About holds paragraphs separated by blank lines. They are wrapped for
	// display, except those that are indented.
	About    string
	Examples []Example
	// Aliases are words that people may try for this command. They are only suggested.
	Aliases []string
	// Advice says what to do instead, by the name of an option that people may try
	// and that this command does not have.
	Advice map[string]string
	// Surplus is said, if set, to whoever gives too many arguments.
	Surplus string
	// Hidden keeps a command out of the overview, the man page and the completions.
	Hidden bool
	// Setup declares the flags and returns the function that uses them. It is
	// also called to describe the command, so it must do nothing else.
	// A `WORD` in a flag's usage names its value.
	Setup func(flags *pflag.FlagSet) Run
}

// Example is a command line with what it achieves.
type Example struct{ Does, Line string }

// Topic is a section of the manual that belongs to no single command.
type Topic struct{ Name, Title, Text string }

// Group is a heading of the overview, with the names of its commands in order.
type Group struct {
	Title string
	Names []string
}

// Program is the whole table.
type Program struct {
	Name     string
	Version  string
	Summary  string
	About    string
	Examples []Example
	Commands []*Command
	// Groups sort the commands in the overview. The last also takes those that none names.
	Groups []Group
	Topics []Topic
}

// UsageError reports a command line that makes no sense.
type UsageError struct {
	Err error
	// Hint says where to read more. Execute fills it in.
	Hint string
}

func (e *UsageError) Error() string { return e.Err.Error() }
func (e *UsageError) Unwrap() error { return e.Err }

// Usagef returns a *UsageError, formatted as by fmt.Errorf.
func Usagef(format string, args ...any) error {
	return &UsageError{Err: fmt.Errorf(format, args...)}
}

// Execute runs the command that args name.
func (p *Program) Execute(ctx context.Context, ui *console.Console, args []string) error {
	if len(args) == 0 {
		p.writeOverview(ui.Stderr())
		return Usagef("no command was given")
	}
	name, rest := args[0], args[1:]
	switch name {
	case "-h", "--help":
		return p.Help(ui.Stdout(), rest)
	case "-V", "--version", "version":
		ui.Printf("%s %s", p.Name, p.Version)
		return nil
	}
	cmd := p.command(name)
	if cmd == nil {
		return p.unknownCommand(name)
	}
	err := p.execute(ctx, ui, cmd, rest)
	if usage, ok := errors.AsType[*UsageError](err); ok && usage.Hint == "" {
		usage.Hint = fmt.Sprintf("Usage: %s\nSee '%s help %s'.", p.synopsis(cmd), p.Name, cmd.Name)
	}
	return err
}

func (p *Program) execute(ctx context.Context, ui *console.Console, cmd *Command, args []string) error {
	flags, run := cmd.flags()
	if err := parse(flags, args); err != nil {
		return cmd.flagError(flags, err)
	}
	if help, _ := flags.GetBool("help"); help {
		p.writeCommandHelp(ui.Stdout(), cmd)
		return nil
	}
	if err := cmd.check(flags); err != nil {
		return err
	}
	ui.Quiet, _ = flags.GetBool("quiet")
	return run(ctx, ui, cmd.expandArguments(flags.Args()))
}

func (p *Program) command(name string) *Command {
	for _, cmd := range p.Commands {
		if cmd.Name == name {
			return cmd
		}
	}
	return nil
}

func (p *Program) visible() []*Command {
	var commands []*Command
	for _, cmd := range p.Commands {
		if !cmd.Hidden {
			commands = append(commands, cmd)
		}
	}
	return commands
}

func (p *Program) synopsis(cmd *Command) string {
	return strings.TrimSpace(p.Name+" "+cmd.Name+" "+cmd.Args) + " [OPTIONS]"
}

// flags returns the command's own flags and those that every command has.
func (c *Command) flags() (*pflag.FlagSet, Run) {
	flags := pflag.NewFlagSet(c.Name, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.SetOutput(io.Discard)
	run := c.Setup(flags)
	flags.BoolP("quiet", "q", false, "show no progress and no summary, only results, warnings and errors")
	flags.BoolP("help", "h", false, "show this help")
	return flags, run
}

// parameter is one positional argument of a synopsis.
type parameter struct {
	name               string
	optional, repeated bool
}

func (c *Command) parameters() []parameter {
	var params []parameter
	for word := range strings.FieldsSeq(c.Args) {
		params = append(params, parameter{
			name:     strings.Trim(word, "[]."),
			optional: strings.HasPrefix(word, "["),
			repeated: strings.Contains(word, "..."),
		})
	}
	return params
}

// assign returns the parameter that each of so many arguments stands for. Those
// that are required come first, wherever they stand. The result is longer than count
// if some are missing, and shorter if there are too many.
func (c *Command) assign(count int) (assigned []parameter) {
	params := c.parameters()
	for _, param := range params {
		if !param.optional {
			count--
		}
	}
	for _, param := range params {
		if !param.optional {
			assigned = append(assigned, param)
		}
		for more := param.optional || param.repeated; more && count > 0; more = param.repeated {
			assigned, count = append(assigned, param), count-1
		}
	}
	return assigned
}

// check counts the arguments. It also refuses an empty argument or value, which is
// nearly always an unset shell variable, and must not come to mean "." or "none".
func (c *Command) check(flags *pflag.FlagSet) (err error) {
	args := flags.Args()
	params := c.assign(len(args))
	if len(args) < len(params) {
		return Usagef("%s is missing", params[len(args)].name)
	}
	if len(args) > len(params) {
		text := fmt.Sprintf("too many arguments, from %q on; put quotes around a name or time with spaces and around a pattern", args[len(params)])
		return Usagef("%s", strings.TrimSpace(text+"\n"+c.Surplus))
	}
	if i := slices.Index(args, ""); i >= 0 {
		return Usagef("%s is empty", params[i].name)
	}
	flags.Visit(func(flag *pflag.Flag) {
		if flag.Value.Type() == "string" && flag.Value.String() == "" {
			err = Usagef("the value of --%s is empty", flag.Name)
		}
	})
	return err
}
