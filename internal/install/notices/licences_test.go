package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// moduleWith makes a folder of files, each of which holds its own name.
func moduleWith(t *testing.T, files ...string) string {
	dir := t.TempDir()
	for _, file := range files {
		rig.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o700))
		rig.WriteFile(t, filepath.Join(dir, file), []byte(file))
	}
	return dir
}

func TestEveryLicenceOfAModuleIsFound(t *testing.T) {
	got, err := licencesIn(moduleWith(t, "LICENSE.txt", "NOTICE", "README.md", "license.go", "part/COPYING", "testdata/LICENSE"))
	want := []licence{{"LICENSE.txt", "LICENSE.txt"}, {"NOTICE", "NOTICE"}, {"part/COPYING", "part/COPYING"}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestModuleWithoutALicenceIsAnError(t *testing.T) {
	if _, err := licencesIn(moduleWith(t, "PATENTS", "part/LICENSE")); err == nil || !strings.Contains(err.Error(), "there is no licence") {
		t.Error(err)
	}
}
