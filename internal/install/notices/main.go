// Command notices prints the licences of all code that is linked into the Go binaries that its arguments name.
// It must run in this module, so that Go can find the sources of those binaries.
package main

import (
	"debug/buildinfo"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// component is a module, or Go's runtime and standard library.
type component struct{ path, version string }

const goItself = "Go"

func main() {
	log.SetFlags(0)
	text, err := notices(os.Args[1:])
	if err != nil {
		log.Fatalf("collecting the licences of linked code: %v", err)
	}
	fmt.Print(text)
}

func notices(binaries []string) (string, error) {
	linkedInto, err := components(binaries)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	text.WriteString("ifd-mct's programs contain the following work of others, under these licences.\n")
	for _, c := range slices.SortedFunc(maps.Keys(linkedInto), func(a, b component) int { return strings.Compare(a.path+" "+a.version, b.path+" "+b.version) }) {
		files, err := licencesOf(c.path)
		if err != nil {
			return "", fmt.Errorf("%s: %w", c.path, err)
		}
		fmt.Fprintf(&text, "\n%s\n%s %s, in %s\n", strings.Repeat("=", 78), c.path, c.version, strings.Join(linkedInto[c], " and "))
		for _, file := range files {
			fmt.Fprintf(&text, "\n--- %s ---\n\n%s\n", file.name, strings.Trim(file.text, "\n"))
		}
	}
	return text.String(), nil
}

// components returns the components that the linker has recorded in the binaries, each with the names of the binaries that contain it.
func components(binaries []string) (map[component][]string, error) {
	linkedInto := map[component][]string{}
	for _, binary := range binaries {
		info, err := buildinfo.ReadFile(binary)
		if err != nil {
			return nil, err
		}
		linked := []component{{goItself, strings.TrimPrefix(info.GoVersion, "go")}}
		for _, module := range info.Deps {
			linked = append(linked, component{module.Path, module.Version})
		}
		for _, c := range linked {
			linkedInto[c] = append(linkedInto[c], filepath.Base(binary))
		}
	}
	return linkedInto, nil
}
