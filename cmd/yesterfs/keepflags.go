package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/yesterfs/yesterfs/versions"
)

// keepFlags are the rules of a retention policy.
type keepFlags struct {
	last, hourly, daily, weekly, monthly, yearly count
	within                                       span

	set *pflag.FlagSet
}

func addKeepFlags(flags *pflag.FlagSet) *keepFlags {
	k := &keepFlags{set: pflag.NewFlagSet("keep", pflag.ContinueOnError)}
	k.set.SortFlags = false
	k.set.Var(&k.last, "keep-last", "keep the `N` newest points")
	k.set.Var(&k.hourly, "keep-hourly", "keep the last point of each of the `N` latest hours that have one")
	k.set.Var(&k.daily, "keep-daily", "the same for `N` days")
	k.set.Var(&k.weekly, "keep-weekly", "the same for `N` weeks, Monday to Sunday")
	k.set.Var(&k.monthly, "keep-monthly", "the same for `N` months")
	k.set.Var(&k.yearly, "keep-yearly", "the same for `N` years")
	k.set.Var(&k.within, "keep-within", "keep every point made within `SPAN` of the newest, such as 30d")
	flags.AddFlagSet(k.set)
	return k
}

func (k *keepFlags) policy() versions.Policy {
	return versions.Policy{
		Last: int(k.last), Daily: int(k.daily), Weekly: int(k.weekly), Monthly: int(k.monthly), Yearly: int(k.yearly),
		Within: k.within.length, Hourly: int(k.hourly),
	}
}

// arguments turns the rules that keep something back into "--name=value" words.
func (k *keepFlags) arguments() []string { return flagWords(k.set) }

// given reports whether any rule was named, even one that keeps nothing.
func (k *keepFlags) given() bool {
	given := false
	k.set.VisitAll(func(flag *pflag.Flag) { given = given || flag.Changed })
	return given
}

// count is a flag's whole number. It is always decimal, where pflag would read 010 as 8.
type count int

func (c *count) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 31)
	if errors.Is(err, strconv.ErrRange) {
		return fmt.Errorf("%s is too large", text)
	} else if err != nil {
		return fmt.Errorf("%q is not a whole number, 0 or more", text)
	}
	*c = count(n)
	return nil
}

func (c *count) String() string { return strconv.Itoa(int(*c)) }
func (*count) Type() string     { return "count" }

// span is a flag's length of time, with the words in which it was given.
type span struct {
	length time.Duration
	text   string
}

func (s *span) Set(text string) (err error) {
	s.text = text
	s.length, err = versions.ParseSpan(text)
	return err
}

func (s *span) String() string { return s.text }
func (*span) Type() string     { return "span" }
