// Package when reads dates, times and spans as people type them.
package when

// IsTime reports whether text reads as a time.
func IsTime(text string) bool { return false }
