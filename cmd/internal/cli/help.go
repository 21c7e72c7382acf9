package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

const (
	lineWidth     = 80
	optionColumn  = 30
	sharedFlagKey = "shared"
)

// MarkStoreFlag lists a flag apart from the command's own, among those that
// say how a store is reached.
func MarkStoreFlag(flag *pflag.Flag) {
	flag.Annotations = map[string][]string{sharedFlagKey: nil}
}

func isStoreFlag(flag *pflag.Flag) bool {
	_, ok := flag.Annotations[sharedFlagKey]
	return ok
}

// Help writes the overview, or the help for the command or topic in args[0].
func (p *Program) Help(w io.Writer, args []string) error {
	if len(args) == 0 {
		p.writeOverview(w)
		return nil
	}
	if cmd := p.command(args[0]); cmd != nil {
		p.writeCommandHelp(w, cmd)
		return nil
	}
	for _, topic := range p.Topics {
		if topic.Name == args[0] {
			fmt.Fprintf(w, "%s\n", topic.Title)
			writeParagraphs(w, topic.Text)
			return nil
		}
	}
	return p.unknownCommand(args[0])
}

func (p *Program) writeOverview(w io.Writer) {
	fmt.Fprintf(w, "%s: %s\n\nUsage: %[1]s COMMAND [ARGUMENTS] [OPTIONS]\n", p.Name, p.Summary)
	writeExamples(w, p.Examples)
	fmt.Fprint(w, "\nCommands:\n")
	rest := p.visible()
	list := func(cmd *Command) { fmt.Fprintf(w, "  %-12s%s\n", cmd.Name, cmd.Summary) }
	for _, group := range p.Groups {
		fmt.Fprintf(w, "\n %s\n", group.Title)
		for _, name := range group.Names {
			if i := slices.Index(rest, p.command(name)); i >= 0 {
				list(rest[i])
				rest = slices.Delete(rest, i, i+1)
			}
		}
	}
	for _, cmd := range rest {
		list(cmd)
	}
	fmt.Fprint(w, "\nTopics:\n")
	for _, topic := range p.Topics {
		fmt.Fprintf(w, "  %-12s%s\n", topic.Name, strings.ToLower(topic.Title[:1])+topic.Title[1:])
	}
	fmt.Fprintf(w, "\n'%s help NAME' explains a command or topic; '%[1]s --version' gives the version.\n", p.Name)
}

func (p *Program) writeCommandHelp(w io.Writer, cmd *Command) {
	fmt.Fprintf(w, "Usage: %s\n", p.synopsis(cmd))
	writeParagraphs(w, sentence(cmd.Summary)+"\n\n"+cmd.About)
	writeExamples(w, cmd.Examples)
	own, shared := cmd.options()
	writeOptions(w, "Options", own)
	writeOptions(w, "Store options", shared)
}

// option is a flag as the help, the man page and the completions show it.
type option struct {
	long, short string
	value       string // empty for a switch
	usage       string
}

// options returns the command's own options and its store options.
func (c *Command) options() (own, shared []option) {
	flags, _ := c.flags()
	for _, flag := range visibleFlags(flags) {
		value, usage := pflag.UnquoteUsage(flag)
		if flag.NoOptDefVal != "" {
			value = ""
		}
		o := option{flag.Name, flag.Shorthand, strings.ToUpper(value), usage}
		if isStoreFlag(flag) {
			shared = append(shared, o)
		} else {
			own = append(own, o)
		}
	}
	return own, shared
}

func (o option) String() string {
	text := strings.TrimSpace("--" + o.long + " " + o.value)
	if o.short != "" {
		return "-" + o.short + ", " + text
	}
	return text
}

func visibleFlags(flags *pflag.FlagSet) []*pflag.Flag {
	var visible []*pflag.Flag
	flags.VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			visible = append(visible, flag)
		}
	})
	return visible
}

func writeOptions(w io.Writer, title string, options []option) {
	if len(options) > 0 {
		fmt.Fprintf(w, "\n%s:\n", title)
	}
	for _, o := range options {
		label := "  " + o.String()
		if len(label)+2 > optionColumn {
			fmt.Fprintln(w, label)
			label = ""
		}
		for _, line := range wrap(o.usage, lineWidth-optionColumn) {
			fmt.Fprintf(w, "%-*s%s\n", optionColumn, label, line)
			label = ""
		}
	}
}

func writeExamples(w io.Writer, examples []Example) {
	if len(examples) > 0 {
		fmt.Fprint(w, "\nExamples:\n")
	}
	for _, example := range examples {
		fmt.Fprintf(w, "  # %s\n  %s\n", example.Does, example.Line)
	}
}

// writeParagraphs writes each paragraph after a blank line.
func writeParagraphs(w io.Writer, text string) {
	for _, paragraph := range paragraphs(text) {
		if !preformatted(paragraph) {
			paragraph = strings.Join(wrap(paragraph, lineWidth), "\n")
		}
		fmt.Fprintf(w, "\n%s\n", paragraph)
	}
}

func paragraphs(text string) []string {
	var all []string
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		if paragraph = strings.Trim(paragraph, "\n"); paragraph != "" {
			all = append(all, paragraph)
		}
	}
	return all
}

func preformatted(paragraph string) bool { return paragraph[0] == ' ' || paragraph[0] == '\t' }

func wrap(text string, width int) []string {
	var lines []string
	for word := range strings.FieldsSeq(text) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

func sentence(summary string) string { return strings.ToUpper(summary[:1]) + summary[1:] + "." }
