package main

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"ifdmct/internal/driver/bounded"
)

// licence is a file that must be shipped with the code.
type licence struct{ name, text string }

const maxLicence = bounded.MiB

var (
	grantsRights = regexp.MustCompile(`(?i)^(un)?licen[cs]e|^copying`)
	accompanies  = regexp.MustCompile(`(?i)^(notice|patents)`)
)

// debiansCopies lists the files to use as a module's licence where Debian has removed the licence from its copy of the source.
var debiansCopies = map[string][]string{
	"/usr/share/gocode/src/github.com/google/gousb": {
		"/usr/share/doc/golang-github-google-gousb-dev/copyright",
		"/usr/share/common-licenses/Apache-2.0",
	},
}

func licencesOf(module string) ([]licence, error) {
	if module == goItself {
		// Distributions move Go's LICENSE and PATENTS out of GOROOT. The Go project's module x/sys has the same two files.
		module = "golang.org/x/sys"
	}
	list := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module)
	list.Stderr = os.Stderr
	output, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("finding its source: %w", err)
	}
	dir := strings.TrimSpace(string(output))
	if paths, ok := debiansCopies[dir]; ok {
		return read(paths, filepath.Base)
	}
	return licencesIn(dir)
}

// licencesIn searches subfolders too, since a part of a module can have a licence of its own.
func licencesIn(dir string) ([]licence, error) {
	var paths []string
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && entry.Name() == "testdata":
			return fs.SkipDir
		case entry.IsDir() || filepath.Ext(path) == ".go":
		case grantsRights.MatchString(entry.Name()) || accompanies.MatchString(entry.Name()):
			paths = append(paths, path)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(paths, func(path string) bool {
		return filepath.Dir(path) == dir && grantsRights.MatchString(filepath.Base(path))
	}) {
		return nil, fmt.Errorf("there is no licence in %s, so it may not be shipped", dir)
	}
	return read(paths, func(path string) string { return strings.TrimPrefix(path, dir+"/") })
}

func read(paths []string, nameOf func(path string) string) ([]licence, error) {
	var licences []licence
	for _, path := range paths {
		text, err := bounded.ReadFile(path, maxLicence)
		if err != nil {
			return nil, err
		}
		licences = append(licences, licence{nameOf(path), string(text)})
	}
	return licences, nil
}
