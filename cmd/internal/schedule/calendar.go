package schedule

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/cmd/internal/cli"
)

// Calendar says when a job runs.
type Calendar struct {
	Words   string // for people, as in "every day at midnight"
	systemd string
	cron    string // empty if cron cannot say it
}

// dailyLayout formats a time of day as a systemd calendar.
const dailyLayout = "*-*-* 15:04:00"

// Verifying waits until the night's backup is likely to be over.
var monthly = Calendar{"on the 1st of each month", "*-*-01 03:00:00", "0 3 1 * *"}

// ParseCalendar reads hourly, daily, weekly, a time of day such as 02:30, or an
// expression of systemd.time(7), which it has systemd check.
func ParseCalendar(ctx context.Context, text string) (Calendar, error) {
	switch strings.ToLower(text) {
	case "hourly":
		return Calendar{"every hour", "hourly", "0 * * * *"}, nil
	case "daily", "nightly", "midnight":
		return Calendar{"every day at midnight", "*-*-* 00:00:00", "0 0 * * *"}, nil
	case "weekly":
		return Calendar{"every Monday at 00:00", "weekly", "0 0 * * 1"}, nil
	}
	if at, err := time.Parse("15:04", text); err == nil {
		return Calendar{at.Format("every day at 15:04"), at.Format(dailyLayout), fmt.Sprintf("%d %d * * *", at.Minute(), at.Hour())}, nil
	}
	const choices = "give hourly, daily, weekly, a time such as 02:30"
	guess := didYouMean(text, "hourly", "daily", "weekly")
	unusual := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`%\"'`, r) }
	if strings.TrimSpace(text) != "" && !strings.ContainsFunc(text, unusual) {
		cmd := exec.CommandContext(ctx, "systemd-analyze", "calendar", "--", text)
		output, err := cmd.Output()
		switch {
		case errors.Is(err, exec.ErrNotFound):
			return Calendar{}, fmt.Errorf("%q is no schedule without systemd; %s%s", text, guess, choices)
		case err == nil && strings.Contains(string(output), "Next elapse: never"):
			return Calendar{}, fmt.Errorf("the schedule %q would never run", text)
		case err == nil:
			return Calendar{Words: "at " + text, systemd: text}, nil
		}
	}
	return Calendar{}, fmt.Errorf("%q is no schedule; %s%s, or a systemd calendar such as 'Mon..Fri 18:00'", text, guess, choices)
}

// didYouMean offers the word that text is a slip for, if there is one.
func didYouMean(text string, words ...string) string {
	if word := cli.Nearest(text, words); word != "" {
		return fmt.Sprintf("did you mean %q? Else ", word)
	}
	return ""
}

// Period is how often a checkpoint is made. It is a flag's value, and empty for never.
type Period string

// Set implements pflag.Value.
func (p *Period) Set(text string) error {
	if text = strings.ToLower(text); Period(text).Checkpoint(time.Time{}) == "" {
		return errors.New(didYouMean(text, "daily", "weekly", "monthly", "yearly") + "give daily, weekly, monthly or yearly")
	}
	*p = Period(text)
	return nil
}

func (p *Period) String() string { return string(*p) }

// Type implements pflag.Value.
func (*Period) Type() string { return "period" }

// Checkpoint returns the checkpoint's name for the period that holds a time.
func (p Period) Checkpoint(at time.Time) string {
	switch p {
	case "daily":
		return at.Format("daily-2006-01-02")
	case "weekly":
		year, week := at.ISOWeek()
		return fmt.Sprintf("weekly-%04d-W%02d", year, week)
	case "monthly":
		return at.Format("monthly-2006-01")
	case "yearly":
		return at.Format("yearly-2006")
	}
	return ""
}
