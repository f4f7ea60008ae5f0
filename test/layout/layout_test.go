// Package layout holds the source to the rules of docs/architecture.md.
package layout

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// layers reads the table of docs/architecture.md: each folder, and those of the project that it may import.
func layers(t *testing.T) map[string][]string {
	page, err := os.ReadFile(filepath.Join(rig.Root, "docs/architecture.md"))
	rig.Check(t, err)
	allowed := map[string][]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z/]+)` \\|.*\\|(.*)\\|$").FindAllStringSubmatch(string(page), -1) {
		allowed[row[1]] = strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(row[2]))
	}
	return allowed
}

func goList(t *testing.T, arguments ...string) []string {
	list := exec.Command("go", append([]string{"list"}, arguments...)...)
	list.Dir, list.Stderr = rig.Root, os.Stderr
	output, err := list.Output()
	rig.Check(t, err)
	return strings.Split(strings.TrimSpace(string(output)), "\n")
}

func within(path, folder string) bool { return strings.HasPrefix(path+"/", "ifdmct/"+folder+"/") }

func TestImportsAreThoseOfTheArchitecturePage(t *testing.T) {
	allowed, used := layers(t), map[[2]string]bool{}
	layerOf := func(path string) string {
		for layer := range allowed {
			if within(path, layer) {
				return layer
			}
		}
		t.Fatalf("%s is in no folder of the table", path)
		return ""
	}
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		if within(paths[0], "test") || within(paths[0], "internal/testing") {
			continue
		}
		from := layerOf(paths[0])
		for _, path := range paths[1:] {
			if !strings.HasPrefix(path, "ifdmct/") || within(path, from) {
				continue
			}
			used[[2]string{from, layerOf(path)}] = true
			if !slices.Contains(allowed[from], layerOf(path)) {
				t.Errorf("%s imports %s", paths[0], path)
			}
		}
	}
	for from, targets := range allowed {
		for _, to := range targets {
			if !used[[2]string{from, to}] {
				t.Errorf("the table says that %s imports %s, but it does not", from, to)
			}
		}
	}
}

func TestEveryPathThatTheArchitecturePageNamesExists(t *testing.T) {
	page := rig.ReadFile(t, filepath.Join(rig.Root, "docs/architecture.md"))
	paths := regexp.MustCompile("`(\\w+/[\\w/.]+)`").FindAllSubmatch(page, -1)
	if len(paths) == 0 {
		t.Fatal("it names none")
	}
	for _, path := range paths {
		if _, err := os.Stat(filepath.Join(rig.Root, string(path[1]))); err != nil {
			t.Error(err)
		}
	}
}

func TestLibrariesStayWhereTheyBelong(t *testing.T) {
	for root, want := range map[string][]string{
		"./cgo":           {"github.com/google/gousb", "golang.org/x/sys"},
		"./client/...":    nil,
		"./protocols/...": nil,
	} {
		got := goList(t, "-deps", "-f", `{{with .Module}}{{if not .Main}}{{.Path}}{{end}}{{end}}`, root)
		got = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(got))), func(module string) bool { return module == "" })
		if !slices.Equal(got, want) {
			t.Errorf("%s needs %v, want %v", root, got, want)
		}
	}
	if slices.Contains(goList(t, "-deps", "./client/...", "./protocols/..."), "runtime/cgo") {
		t.Error("the Go API is not pure Go")
	}
}

// A copy in another module can import no internal package, and can call nothing from the package's other test files.
func TestEachAPIPackageHasAnExampleThatWorksInAnotherModule(t *testing.T) {
	module := t.TempDir()
	rig.WriteFile(t, filepath.Join(module, "go.mod"), fmt.Appendf(nil, "module outside\ngo 1.26.0\nrequire ifdmct v0.0.0\nreplace ifdmct => %q\n", rig.Root))
	for _, path := range goList(t, "./client/...", "./protocols/...") {
		if strings.Contains(path, "/internal/") {
			continue
		}
		example := rig.ReadFile(t, filepath.Join(rig.Root, strings.TrimPrefix(path, "ifdmct/"), "example_test.go"))
		if !bytes.Contains(example, []byte("\nfunc Example")) {
			t.Errorf("the example_test.go of %s has no Example", path)
		}
		folder := filepath.Join(module, filepath.Base(path))
		rig.Check(t, os.Mkdir(folder, 0o700))
		rig.WriteFile(t, filepath.Join(folder, "example_test.go"), example)
	}
	test := exec.Command("go", "test", "-vet=off", "./...")
	test.Dir, test.Env = module, append(os.Environ(), "GOWORK=off")
	rig.Execute(t, test).Want(0)
}

func TestEveryTestThatTheManualNamesExists(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(rig.Root, "docs/*.md"))
	rig.Check(t, err)
	declared := rig.Sh(t, "cd '%s'; grep -rh --include='*_test.go' '^func Test' cgo client cmd ifdhandler internal protocols reader test", rig.Root).Want(0).Stdout
	named := 0
	for _, page := range pages {
		for _, name := range regexp.MustCompile("`(Test\\w+)`").FindAllSubmatch(rig.ReadFile(t, page), -1) {
			named++
			if !strings.Contains(declared, fmt.Sprintf("func %s(", name[1])) {
				t.Errorf("%s names %s, which does not exist", filepath.Base(page), name[1])
			}
		}
	}
	if named == 0 {
		t.Error("the manual names no test")
	}
}
