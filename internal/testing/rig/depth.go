package rig

import (
	"fmt"
	"os"
)

// ByDepth chooses the size of a test by the environment variable TEST_DEPTH. That is unset for `make test`, "long" for `make
// test-long`, and "soak" for `make soak`.
func ByDepth[V any](quick, long, soak V) V {
	switch depth := os.Getenv("TEST_DEPTH"); depth {
	case "":
		return quick
	case "long":
		return long
	case "soak":
		return soak
	default:
		panic(fmt.Sprintf("TEST_DEPTH is %q: use long or soak, or leave it unset", depth))
	}
}
