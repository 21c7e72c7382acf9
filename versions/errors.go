package versions

import (
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Errors to test for with errors.Is.
var (
	// ErrDamaged means that something the store should hold is missing or altered.
	ErrDamaged = fault.ErrDamaged
	// ErrNoStore means that the location is absent or empty.
	ErrNoStore = repo.ErrNoStore
	// ErrStoreExists means that Init found a store at the location.
	ErrStoreExists = repo.ErrExists
	// ErrWrongPassword means that an undamaged store does not open with the password.
	ErrWrongPassword = seal.ErrWrongPassword
	// ErrLocked means that another writer holds the store. The text says who.
	ErrLocked = storage.ErrLocked
	// ErrBadArgument is matched by the error for a time, a span, a pattern, a name or a
	// location that is malformed or ambiguous.
	ErrBadArgument = fault.ErrBadArgument
	// ErrNoPoint means that the store has no such point, or has it no longer.
	ErrNoPoint = fault.ErrNoPoint
)
