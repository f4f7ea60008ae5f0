package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

const adviceList = "testdata/advice.txt"

var (
	namesFlagOrCommand = regexp.MustCompile("--[a-z%]|(^|[ `])mct [a-z]| -o ")
	testName           = regexp.MustCompile(`(?m)^func (Test\w+)`)
)

// isHelp reports whether n is the help text of a command or of a flag.
func isHelp(n ast.Node) bool {
	isField := func(e ast.Expr) bool {
		if selector, ok := e.(*ast.SelectorExpr); ok {
			e = selector.Sel
		}
		name, ok := e.(*ast.Ident)
		return ok && slices.Contains([]string{"Use", "Short", "Long", "Example"}, name.Name)
	}
	switch n := n.(type) {
	case *ast.KeyValueExpr:
		return isField(n.Key)
	case *ast.AssignStmt:
		return isField(n.Lhs[0])
	case *ast.CallExpr:
		callee := types.ExprString(n.Fun)
		return callee == "encodingFlag" || strings.Contains(callee, "Flags().")
	}
	return false
}

// adviceOf returns the strings in a source file that name a flag or a command, apart from help texts.
func adviceOf(t *testing.T, path string) (messages []string) {
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
	rig.Check(t, err)
	ast.Inspect(file, func(n ast.Node) bool {
		if literal, ok := n.(*ast.BasicLit); ok && literal.Kind == token.STRING {
			if text, _ := strconv.Unquote(literal.Value); namesFlagOrCommand.MatchString(text) {
				messages = append(messages, text)
			}
		}
		return !isHelp(n)
	})
	return messages
}

func TestEveryAdviceIsListedWithATestThatFollowsIt(t *testing.T) {
	messages, tests := map[string][]string{}, map[string]bool{}
	for _, root := range []string{".", "../../test/pcscd"} {
		rig.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, "_test.go") {
				for _, name := range testName.FindAllSubmatch(rig.ReadFile(t, path), -1) {
					tests[string(name[1])] = true
				}
			} else if root == "." && strings.HasSuffix(path, ".go") {
				messages[path] = adviceOf(t, path)
			}
			return err
		}))
	}
	parts := map[string][]string{}
	for line := range strings.Lines(string(rig.ReadFile(t, adviceList))) {
		fields := strings.Split(strings.TrimSpace(line), " | ")
		if len(fields) != 3 || strings.HasPrefix(line, "#") {
			continue
		}
		path, part, test := fields[0], fields[1], fields[2]
		parts[path] = append(parts[path], part)
		if !slices.ContainsFunc(messages[path], func(m string) bool { return strings.Contains(m, part) }) {
			t.Errorf("%s has no advice with %q", path, part)
		}
		if !tests[test] && !strings.HasPrefix(test, "none: ") {
			t.Errorf("there is no %s", test)
		}
	}
	for path, found := range messages {
		for _, m := range found {
			if !slices.ContainsFunc(parts[path], func(part string) bool { return strings.Contains(m, part) }) {
				t.Errorf("%s: write a test that follows %q, and add it to %s", path, m, adviceList)
			}
		}
	}
}
