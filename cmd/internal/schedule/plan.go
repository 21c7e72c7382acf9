// Package schedule makes yesterfs run by itself: it writes the systemd units, or the
// cron lines that stand in for them, and keeps the records of their runs.
package schedule

import (
	"os"
	"path"
	"strings"

	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/versions"
)

// Plan is all that runs by itself for one store.
type Plan struct {
	// Source, MountPoint and a local Store are absolute.
	Source, Store, MountPoint string
	// Copies are the locations of the stores that get its points.
	Copies []string
	When   Calendar
	// Environment holds NAME=value settings for every command, and no secret.
	Environment []string
	// The command lines, each starting with the program's absolute path.
	Backup, Verify, Mount []string
	// End is run after each job, with the job and the store added.
	End []string
}

// name starts the name of each of a store's units, as in yesterfs-backups-3fa2c1d0.
// Only the store decides it, so that setting a store up again replaces its units.
func name(store string) string {
	key := storeKey(store)[:8]
	if versions.IsLocal(store) {
		store = paths.Real(store)
	}
	words := strings.FieldsFunc(strings.ToLower(path.Base(store)), func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9')
	})
	hint := strings.Join(words, "_")
	if hint == "" {
		hint = "store"
	}
	return "yesterfs-" + hint[:min(len(hint), 32)] + "-" + key
}

// Environment returns those of this process's settings that a scheduled run on a store
// needs too. It leaves out secrets, and whatever lasts only as long as a login.
func Environment(store string, runsPrograms bool) []string {
	texts := []string{"TZ"}
	if runsPrograms || !versions.IsLocal(store) {
		texts = append(texts, "PATH")
	}
	return append(settingsOf(texts, []string{"XDG_CACHE_HOME", "XDG_STATE_HOME"}), StoreEnvironment(store)...)
}

// StoreEnvironment returns the part of [Environment] that says how to reach the store.
func StoreEnvironment(store string) []string {
	switch {
	case strings.HasPrefix(store, "s3://"):
		return settingsOf(
			append([]string{"AWS_PROFILE", "AWS_REGION", "AWS_DEFAULT_REGION", "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"}, urlVariables...),
			[]string{"AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CA_BUNDLE", "SSL_CERT_FILE"})
	case !versions.IsLocal(store):
		return settingsOf([]string{"YESTERFS_SSH"}, nil)
	}
	return nil
}

// settingsOf returns NAME=value for the variables that are set. Those of files are made absolute.
func settingsOf(texts, files []string) []string {
	var settings []string
	for _, variable := range texts {
		if value := os.Getenv(variable); value != "" {
			settings = append(settings, variable+"="+value)
		}
	}
	for _, variable := range files {
		value := os.Getenv(variable)
		// The XDG rule is to ignore a relative path.
		if value != "" && (path.IsAbs(value) || !strings.HasPrefix(variable, "XDG_")) {
			settings = append(settings, variable+"="+paths.Absolute(value))
		}
	}
	return settings
}

// urlVariables may have a user and a password before an @.
var urlVariables = []string{
	"AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3",
	"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "NO_PROXY", "no_proxy",
}

// DropSecrets takes S3's secrets out of this process's environment, so that it reaches
// a store just as a scheduled run will. It returns their names.
func DropSecrets() (dropped []string) {
	drop := func(variable string) {
		if os.Getenv(variable) != "" && os.Unsetenv(variable) == nil {
			dropped = append(dropped, variable)
		}
	}
	for _, variable := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"} {
		drop(variable)
	}
	for _, variable := range urlVariables {
		if strings.Contains(os.Getenv(variable), "@") {
			drop(variable)
		}
	}
	return dropped
}
