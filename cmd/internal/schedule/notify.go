package schedule

import (
	"context"
	"errors"
	"os/exec"
	"strings"
	"time"
)

// Notify shows a message on the user's desktop, and keeps it there until it is seen.
// Without a desktop it does nothing.
func Notify(ctx context.Context, title, text string) {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	text = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace(text) // The body is markup.
	err := exec.CommandContext(ctx, "notify-send", "--app-name=yesterfs", "--urgency=critical", "--icon=dialog-error",
		"--", title, strings.ReplaceAll(text, `\`, `\\`)).Run()
	if errors.Is(err, exec.ErrNotFound) { // Many desktops lack it, but busctl comes with systemd.
		const service = "org.freedesktop.Notifications"
		_ = exec.CommandContext(ctx, "busctl", "--user", "call", "--", service, "/org/freedesktop/Notifications", service,
			"Notify", "susssasa{sv}i", "yesterfs", "0", "dialog-error", title, text, "0", "1", "urgency", "y", "2", "0").Run()
	}
}
