package integration

import (
	"os"
	"testing"

	"github.com/yesterfs/yesterfs/integration/internal/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
