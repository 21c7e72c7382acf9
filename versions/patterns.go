package versions

import "github.com/yesterfs/yesterfs/versions/internal/ignore"

// CheckPattern returns why a pattern cannot be one of BackupOptions.Exclude, if it cannot.
func CheckPattern(pattern string) error { return ignore.Check(pattern) }
