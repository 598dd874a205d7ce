package style

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

// rooms lists the folders of internal/. Each may import only those before it.
var rooms = []string{"base", "rules", "symbols", "show", "inspect", "audit", "cli", "testing"}

// eachFile parses every Go file of the repository.
func eachFile(t *testing.T, check func(path string, positions *token.FileSet, file *ast.File)) {
	t.Helper()
	root := synth.Path(".")
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		positions := token.NewFileSet()
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		if err == nil {
			check(filepath.ToSlash(synth.Must(filepath.Rel(root, path))), positions, file)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

// roomOf returns the index in rooms of a path below internal/, or -1.
func roomOf(path string) int {
	_, below, _ := strings.Cut("/"+path, "/internal/")
	room, _, _ := strings.Cut(below, "/")
	return slices.Index(rooms, room)
}

func TestImportsPointUp(t *testing.T) {
	eachFile(t, func(path string, _ *token.FileSet, file *ast.File) {
		if !strings.HasPrefix(path, "internal/") || strings.HasSuffix(path, "_test.go") {
			return
		}
		for _, spec := range file.Imports {
			imported := synth.Must(strconv.Unquote(spec.Path.Value))
			if roomOf(imported) > roomOf(path) {
				t.Errorf("%s imports %s, which comes later in %v", path, imported, rooms)
			}
		}
	})
}

func TestConditionsReadAloud(t *testing.T) {
	eachFile(t, func(_ string, positions *token.FileSet, file *ast.File) {
		for node := range ast.Preorder(file) {
			if fault := faultOf(node); fault != "" {
				t.Errorf("%s: %s", positions.Position(node.Pos()), fault)
			}
		}
	})
}

func faultOf(node ast.Node) string {
	var header ast.Stmt
	switch node := node.(type) {
	case *ast.IfStmt:
		header = node.Init
	case *ast.SwitchStmt:
		header = node.Init
	case *ast.BinaryExpr:
		if node.Op == token.LOR && (isAnd(node.X) || isAnd(node.Y)) {
			return "&& and || are mixed; name a part, or bracket it"
		}
	}
	if assignment, ok := header.(*ast.AssignStmt); header != nil && (!ok || assignment.Tok != token.DEFINE) {
		return "a header may declare what it tests, and do nothing else"
	}
	return ""
}

func isAnd(e ast.Expr) bool {
	binary, ok := e.(*ast.BinaryExpr)
	return ok && binary.Op == token.LAND
}
