package ssh

import (
	"fmt"
	"net/netip"
	"path"
	"strconv"
	"strings"
	"unicode"
)

const maxPath = 4096

// Address is where a store lies behind ssh.
type Address struct {
	User, Host, Port string
	Path             string // absolute, or relative to the home or the root there
	SFTP             bool   // the other side offers files, and runs no yesterfs
}

// ParseAddress reads [user@]host:path or ssh://[user@]host[:port]/path.
func ParseAddress(location string) (Address, error) {
	return parse(location, "ssh://", "[user@]host:path, ssh://[user@]host[:port]/path, or ./NAME for a folder here")
}

// ParseSFTP reads a location that starts with sftp://.
func ParseSFTP(location string) (Address, error) {
	a, err := parse(location, "sftp://", "sftp://[user@]host[:port]/path, with /~/ before a path in the home there")
	a.SFTP = true
	return a, err
}

func parse(location, scheme, forms string) (Address, error) {
	a, problem := split(location, scheme)
	if problem == "" {
		problem = a.problem()
	}
	if problem != "" {
		return Address{}, fmt.Errorf("%q is not a remote location: %s; write %s", location, problem, forms)
	}
	// The ~ is no name that a .. could cancel.
	if rest, home := strings.CutPrefix(a.Path, "~/"); home {
		a.Path = strings.TrimSuffix("~/"+path.Clean("./"+rest), "/.")
	} else {
		a.Path = path.Clean(a.Path)
	}
	return a, nil
}

func split(location, scheme string) (a Address, problem string) {
	rest, isURL := strings.CutPrefix(location, scheme)
	authority := rest
	if isURL {
		authority, a.Path, _ = strings.Cut(rest, "/")
		if a.Path != "" && a.Path != "~" && !strings.HasPrefix(a.Path, "~/") {
			a.Path = "/" + a.Path
		}
	}
	beforeColon, _, _ := strings.Cut(authority, ":")
	if at := strings.LastIndexByte(beforeColon, '@'); at == 0 {
		return a, "the user is empty"
	} else if at > 0 {
		a.User, authority = authority[:at], authority[at+1:]
	}
	var tail string
	if inner, bracketed := strings.CutPrefix(authority, "["); bracketed {
		a.Host, tail, bracketed = strings.Cut(inner, "]")
		if _, err := netip.ParseAddr(a.Host); err != nil || !bracketed || tail != "" && tail[0] != ':' {
			return a, "only an IP address goes in brackets"
		}
		tail = strings.TrimPrefix(tail, ":")
	} else {
		a.Host, tail, _ = strings.Cut(authority, ":")
	}
	switch {
	case isURL:
		a.Port = tail
	case strings.HasPrefix(tail, "//"):
		return a, "only ssh://, sftp:// and s3:// are known"
	case a.User == "" && (a.Host == "s3" || a.Host == "ssh"):
		return a, "two slashes must follow " + a.Host + ": (a host of that name needs the ssh:// form)"
	default:
		a.Path = tail
	}
	return a, ""
}

func (a Address) problem() string {
	// ssh would take the one for an option, and may hand the other to a shell.
	odd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.:%@+", r)
	}
	port, err := strconv.ParseUint(a.Port, 10, 16)
	switch {
	case a.Host == "":
		return "it names no host"
	case strings.HasPrefix(a.Host, "-") || strings.HasPrefix(a.User, "-"):
		return `a host or a user cannot start with "-"`
	case strings.ContainsFunc(a.Host+strings.Replace(a.User, `\`, "", 1), odd) || strings.HasSuffix(a.User, `\`): // DOMAIN\user is a user
		return "its host or user holds a character that none can have"
	case a.Port != "" && (err != nil || port == 0):
		return "the port must be a number from 1 to 65535"
	case a.Path == "" || len(a.Path) > maxPath || strings.Contains(a.Path, "\x00"):
		return "it needs the path of the store's folder"
	}
	return ""
}

// String returns one spelling for the locations that differ in form only.
func (a Address) String() string {
	host, dir := a.Host, strings.TrimPrefix(a.Path, "~/")
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if a.User != "" {
		host = a.User + "@" + host
	}
	if a.Port == "" && !a.SFTP {
		return host + ":" + dir
	}
	if !path.IsAbs(dir) {
		dir = "/" + a.Path
	}
	if a.Port != "" {
		host += ":" + a.Port
	}
	if a.SFTP {
		return "sftp://" + host + dir
	}
	return "ssh://" + host + dir
}

// arguments returns those that tell ssh where to connect, followed by command.
func (a Address) arguments(command ...string) []string {
	var args []string
	if a.Port != "" {
		args = append(args, "-p", a.Port)
	}
	host := a.Host
	if a.User != "" {
		host = a.User + "@" + host
	}
	return append(append(args, host), command...)
}
