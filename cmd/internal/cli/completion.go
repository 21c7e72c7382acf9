package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// shells are those that WriteCompletion knows.
const shells = "bash zsh fish"

// WriteCompletion writes the completion script for bash, zsh or fish.
func (p *Program) WriteCompletion(w io.Writer, shell string) error {
	switch shell {
	case "bash":
		p.writeBash(w)
	case "zsh":
		p.writeZsh(w)
	case "fish":
		p.writeFish(w)
	default:
		return Usagef("there is no completion for %q; name bash, zsh or fish", shell)
	}
	return nil
}

// words returns the fixed choices for a command's argument, if it has any.
func (p *Program) words(cmd *Command) string {
	switch strings.Trim(cmd.Args, "[]") {
	case "SHELL":
		return shells
	case "TOPIC":
		words := p.commandNames()
		for _, topic := range p.Topics {
			words += " " + topic.Name
		}
		return words
	}
	return ""
}

func (p *Program) commandNames() string {
	var names []string
	for _, cmd := range p.visible() {
		names = append(names, cmd.Name)
	}
	return strings.Join(names, " ")
}

func (c *Command) allOptions() []option { return slices.Concat(c.options()) }

func (p *Program) writeBash(w io.Writer) {
	fmt.Fprintf(w, `_%s() {
	local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD-1]}
	local options= opaque= words=
	COMPREPLY=()
	if ((COMP_CWORD == 1)); then
		options='--help --version' words='%s'
	else
		case ${COMP_WORDS[1]} in
`, p.Name, p.commandNames())
	for _, cmd := range p.visible() {
		var all, opaque []string
		for _, o := range cmd.allOptions() {
			all = append(all, "--"+o.long)
			if o.value != "" && !namesFile(o.value) {
				opaque = append(opaque, "--"+o.long)
			}
		}
		fmt.Fprintf(w, "\t\t%s) options='%s' opaque='%s' words='%s' ;;\n",
			cmd.Name, strings.Join(all, " "), strings.Join(opaque, " "), p.words(cmd))
	}
	fmt.Fprintf(w, `		esac
	fi
	if [[ " $opaque " == *" $previous "* ]]; then
		compopt +o default 2>/dev/null
	elif [[ $current == -* ]]; then
		mapfile -t COMPREPLY < <(compgen -W "$options" -- "$current")
	elif [[ $words ]]; then
		mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
	fi
}
complete -o default -F _%s %[1]s
`, p.Name)
}

func (p *Program) writeZsh(w io.Writer) {
	quote := strings.NewReplacer("'", `'\''`, "[", `\[`, "]", `\]`, ":", `\:`, `\`, `\\`).Replace
	action := func(value string) string {
		if namesFile(value) {
			return "_files"
		}
		return " "
	}
	fmt.Fprintf(w, "#compdef %s\n\n_%[1]s() {\n\tif ((CURRENT == 2)); then\n\t\tlocal -a names=(\n", p.Name)
	for _, cmd := range p.visible() {
		fmt.Fprintf(w, "\t\t\t'%s:%s'\n", cmd.Name, quote(cmd.Summary))
	}
	fmt.Fprint(w, "\t\t)\n\t\t_describe command names\n\t\treturn\n\tfi\n\tshift words\n\t((CURRENT--))\n\tcase $words[1] in\n")
	for _, cmd := range p.visible() {
		fmt.Fprintf(w, "\t%s) _arguments -S", cmd.Name)
		for _, o := range cmd.allOptions() {
			if o.value == "" {
				fmt.Fprintf(w, " \\\n\t\t'--%s[%s]'", o.long, quote(o.usage))
			} else {
				fmt.Fprintf(w, " \\\n\t\t'*--%s=[%s]:%s:%s'", o.long, quote(o.usage), quote(o.value), action(o.value))
			}
		}
		for _, param := range cmd.parameters() {
			position, complete := "", action(param.name)
			if param.repeated {
				position = "*"
			}
			if words := p.words(cmd); words != "" {
				complete = "(" + words + ")"
			}
			fmt.Fprintf(w, " \\\n\t\t'%s:%s:%s'", position, param.name, complete)
		}
		fmt.Fprint(w, " ;;\n")
	}
	fmt.Fprintf(w, "\tesac\n}\n\nif [[ $funcstack[1] == _%s ]]; then\n\t_%[1]s \"$@\"\nelse\n\tcompdef _%[1]s %[1]s\nfi\n", p.Name)
}

func (p *Program) writeFish(w io.Writer) {
	quote := strings.NewReplacer("'", `\'`, `\`, `\\`).Replace
	fmt.Fprintf(w, "function __%s_command\n\tset -l words (commandline -opc)\n\ttest \"$words[2]\" = $argv[1]\nend\n", p.Name)
	for _, cmd := range p.visible() {
		fmt.Fprintf(w, "complete -c %s -n __fish_use_subcommand -f -a %s -d '%s'\n", p.Name, cmd.Name, quote(cmd.Summary))
		prefix := fmt.Sprintf("complete -c %s -n '__%[1]s_command %s'", p.Name, cmd.Name)
		if words := p.words(cmd); words != "" {
			fmt.Fprintf(w, "%s -f -a '%s'\n", prefix, words)
		}
		for _, o := range cmd.allOptions() {
			line := prefix + " -l " + o.long
			if o.short != "" {
				line += " -s " + o.short
			}
			if namesFile(o.value) {
				line += " -r"
			} else if o.value != "" {
				line += " -x"
			}
			fmt.Fprintf(w, "%s -d '%s'\n", line, quote(o.usage))
		}
	}
}
