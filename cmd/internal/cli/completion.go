package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"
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

// CompleteCommand is the name of the hidden command that the completion scripts ask
// for points. It gets the words before the cursor, and prints a point, a tab and a
// description on each line. It fails if what is being typed is no point.
const CompleteCommand = "complete-point"

func namesPoint(value string) bool { return value == "POINT" || value == "FROM" || value == "TO" }

func (c *Command) takesPoint() bool {
	return slices.ContainsFunc(c.parameters(), func(p parameter) bool { return namesPoint(p.name) }) ||
		slices.ContainsFunc(c.allOptions(), func(o option) bool { return namesPoint(o.value) })
}

// BeforePoint parses the start of a command line, if the word after it would be a
// point. It returns the flags, and the arguments by their names in the synopsis.
func (p *Program) BeforePoint(words []string) (flags *pflag.FlagSet, args map[string]string, ok bool) {
	if len(words) == 0 || p.command(words[0]) == nil {
		return nil, nil, false
	}
	cmd, words := p.command(words[0]), words[1:]
	for _, o := range cmd.allOptions() {
		if last := len(words) - 1; !ok && last >= 0 && namesPoint(o.value) && strings.TrimSuffix(words[last], "=") == "--"+o.long {
			words, ok = words[:last], true
		}
	}
	flags, _ = cmd.flags()
	if parse(flags, words) != nil {
		return nil, nil, false
	}
	args, params := map[string]string{}, cmd.parameters()
	for i, arg := range flags.Args()[:min(flags.NArg(), len(params))] {
		args[params[i].name] = arg
	}
	return flags, args, ok || flags.NArg() < len(params) && namesPoint(params[flags.NArg()].name)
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
	local options= opaque= words= points=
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
		fmt.Fprintf(w, "\t\t%s) options='%s' opaque='%s' words='%s' points=%t ;;\n",
			cmd.Name, strings.Join(all, " "), strings.Join(opaque, " "), p.words(cmd), cmd.takesPoint())
	}
	fmt.Fprintf(w, `		esac
	fi
	# xargs undoes quotes and backslashes, and expands nothing.
	if [[ $points == true && $current != -* ]] &&
		points=$(xargs %[1]s %[2]s -- 2>/dev/null <<<"${COMP_LINE:0:COMP_POINT-${#current}}"); then
		compopt +o default -o nosort 2>/dev/null
		while IFS=$'\t' read -r words _; do
			[[ $words && $words == "$current"* ]] && COMPREPLY+=("$(printf %%q "$words")")
		done <<<"$points"
	elif [[ " $opaque " == *" $previous "* ]]; then
		compopt +o default 2>/dev/null
	elif [[ $current == -* ]]; then
		mapfile -t COMPREPLY < <(compgen -W "$options" -- "$current")
	elif [[ $words ]]; then
		mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
	fi
}
complete -o default -F _%[1]s %[1]s
`, p.Name, CompleteCommand)
}

func (p *Program) writeZsh(w io.Writer) {
	quote := strings.NewReplacer("'", `'\''`, "[", `\[`, "]", `\]`, ":", `\:`, `\`, `\\`).Replace
	action := func(value string) string {
		if namesFile(value) {
			return "_files"
		}
		if namesPoint(value) {
			return "_" + p.Name + "_points"
		}
		return " "
	}
	fmt.Fprintf(w, `#compdef %[1]s

_%[1]s_points() {
	local -a points=(${(f)"$(%[1]s %[2]s -- %[1]s ${(Q)words[1,CURRENT-1]} ${(M)words[CURRENT]#--*=} 2>/dev/null)"})
	points=(${${points//:/\\:}/$'\t'/:})
	_describe -V point points
}

`, p.Name, CompleteCommand)
	fmt.Fprintf(w, "_%s() {\n\tif ((CURRENT == 2)); then\n\t\tlocal -a names=(\n", p.Name)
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
	fmt.Fprintf(w, "function __%[1]s_points\n\tset -g __%[1]s_found (%[1]s %[2]s -- (commandline -opc) 2>/dev/null)\nend\n", p.Name, CompleteCommand)
	for _, cmd := range p.visible() {
		fmt.Fprintf(w, "complete -c %s -n __fish_use_subcommand -f -a %s -d '%s'\n", p.Name, cmd.Name, quote(cmd.Summary))
		prefix := fmt.Sprintf("complete -c %s -n '__%[1]s_command %s'", p.Name, cmd.Name)
		if words := p.words(cmd); words != "" {
			fmt.Fprintf(w, "%s -f -a '%s'\n", prefix, words)
		}
		if cmd.takesPoint() {
			fmt.Fprintf(w, "%s -n __%s_points -f -k -a '$__%[2]s_found'\n", prefix, p.Name)
		}
		for _, o := range cmd.allOptions() {
			line := prefix + " -l " + o.long
			if o.short != "" {
				line += " -s " + o.short
			}
			if namesFile(o.value) {
				line += " -r"
			} else if namesPoint(o.value) {
				line += fmt.Sprintf(" -x -k -a '(__%s_points; and string join \\n $__%[1]s_found)'", p.Name)
			} else if o.value != "" {
				line += " -x"
			}
			fmt.Fprintf(w, "%s -d '%s'\n", line, quote(o.usage))
		}
	}
}
