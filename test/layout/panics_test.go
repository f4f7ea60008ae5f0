package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// startsGoroutine reports a go statement, or a call such as time.AfterFunc or WaitGroup.Go.
func startsGoroutine(n ast.Node) bool {
	if call, ok := n.(*ast.CallExpr); ok {
		function, ok := call.Fun.(*ast.SelectorExpr)
		return ok && slices.Contains([]string{"AfterFunc", "Go"}, function.Sel.Name)
	}
	_, ok := n.(*ast.GoStmt)
	return ok
}

func usesPackageSafe(root ast.Node) bool {
	for n := range ast.Preorder(root) {
		if name, ok := n.(*ast.Ident); ok && name.Name == "safe" {
			return true
		}
	}
	return false
}

// A panic that nothing recovers would end pcscd.
func TestEveryGoroutineOfTheDriverRecoversFromAPanic(t *testing.T) {
	const ownFiles = `{{if and .Module .Module.Main}}{{range .GoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{range .CgoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{end}}`
	positions, started := token.NewFileSet(), 0
	for _, path := range goList(t, "-deps", "-f", ownFiles, "./cgo") {
		file, err := parser.ParseFile(positions, path, nil, 0)
		rig.Check(t, err)
		for n := range ast.Preorder(file) {
			if !startsGoroutine(n) {
				continue
			}
			started++
			if !usesPackageSafe(n) {
				t.Errorf("%s starts a goroutine without package safe", strings.TrimPrefix(positions.Position(n.Pos()).String(), rig.Root))
			}
		}
	}
	if started == 0 {
		t.Error("no goroutine was found")
	}
}
