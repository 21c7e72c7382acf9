package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// WriteManual writes the man page, as roff.
func (p *Program) WriteManual(w io.Writer) {
	fmt.Fprintf(w, ".TH %s 1 \"\" \"%s %s\" \"User Commands\"\n.nh\n.ad l\n", strings.ToUpper(p.Name), p.Name, roff(p.Version))
	fmt.Fprintf(w, ".SH NAME\n%s \\- %s\n", p.Name, roff(p.Summary))
	fmt.Fprintf(w, ".SH SYNOPSIS\n.B %s\n.I COMMAND\n[ARGUMENTS] [OPTIONS]\n.SH DESCRIPTION\n", p.Name)
	roffParagraphs(w, p.About)
	roffExamples(w, p.Examples)

	fmt.Fprint(w, ".SH COMMANDS\n")
	var storeOptions []option
	for _, cmd := range p.visible() {
		fmt.Fprintf(w, ".SS \"%s\"\n", roff(p.synopsis(cmd)))
		roffParagraphs(w, sentence(cmd.Summary)+"\n\n"+cmd.About)
		own, shared := cmd.options()
		roffOptions(w, slices.DeleteFunc(own, isCommon))
		roffExamples(w, cmd.Examples)
		for _, o := range shared {
			if !slices.Contains(storeOptions, o) {
				storeOptions = append(storeOptions, o)
			}
		}
	}

	fmt.Fprint(w, ".SH COMMON OPTIONS\n")
	own, _ := p.Commands[0].options()
	roffOptions(w, slices.DeleteFunc(own, func(o option) bool { return !isCommon(o) }))
	fmt.Fprint(w, ".SH STORE OPTIONS\n")
	roffOptions(w, storeOptions)
	for _, topic := range p.Topics {
		fmt.Fprintf(w, ".SH \"%s\"\n", roff(strings.ToUpper(topic.Title)))
		roffParagraphs(w, topic.Text)
	}
}

func isCommon(o option) bool { return o.long == "help" || o.long == "quiet" }

// roffParagraphs writes the text that follows a heading.
func roffParagraphs(w io.Writer, text string) {
	for i, paragraph := range paragraphs(text) {
		if i > 0 {
			fmt.Fprintln(w, ".PP")
		}
		if preformatted(paragraph) {
			fmt.Fprintf(w, ".nf\n%s\n.fi\n", roff(paragraph))
		} else {
			fmt.Fprintf(w, "%s\n", roff(strings.Join(wrap(paragraph, lineWidth), "\n")))
		}
	}
}

func roffOptions(w io.Writer, options []option) {
	for _, o := range options {
		fmt.Fprintf(w, ".TP\n\\fB%s\\fR\n%s\n", roff(o.String()), roff(o.usage))
	}
}

func roffExamples(w io.Writer, examples []Example) {
	for _, example := range examples {
		fmt.Fprintf(w, ".PP\n%s:\n.RS\n.nf\n\\fB%s\\fR\n.fi\n.RE\n", roff(example.Does), roff(example.Line))
	}
}

// roff keeps text from being taken as requests, and keeps the characters of a
// command line from being typeset as others that a shell would not accept.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`, "\n.", "\n\\&.").Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}
