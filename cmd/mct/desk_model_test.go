//go:build !pcscd

package main

import (
	"testing"

	"ifdmct/internal/virtual"
)

// atDesk runs f with a reader behind a model of pcscd. With the build tag pcscd, desk_pcscd_test.go uses a real pcscd instead.
func atDesk(t *testing.T, reader *virtual.Reader, f func(*testing.T, *desk)) { onModel(t, reader, f) }
