package api

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/unwind64/unwind64/internal/testing/synth"
)

var update = flag.Bool("update", false, "add what is new to api.txt")

// TestExportedAPI fails if a line of api.txt no longer holds, which breaks users, or if one is missing from it.
func TestExportedAPI(t *testing.T) {
	recorded, actual := strings.Split(strings.TrimSpace(string(synth.Read(t, "api.txt"))), "\n"), exported(t)
	for _, line := range recorded {
		if line != "" && !slices.Contains(actual, line) {
			t.Errorf("removed or changed: %s", line)
		}
	}
	if *update && !t.Failed() {
		synth.Write(t, synth.Path("."), "api.txt", []byte(strings.Join(actual, "\n")+"\n"))
		return
	}
	for _, line := range actual {
		if !slices.Contains(recorded, line) {
			t.Errorf("new, and supported for good once it is recorded with -update: %s", line)
		}
	}
}

func exported(t *testing.T) []string {
	const format = "{{.ImportPath}} {{.Name}} {{.Export}}"
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-f", format, "./...")
	list.Dir = synth.Path(".")
	files, public := map[string]string{}, []string(nil)
	for line := range strings.Lines(string(synth.Must(list.Output()))) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 3)
		path, name := fields[0], fields[1]
		files[path] = fields[2]
		if strings.Contains(path, "/unwind64/") && !strings.Contains(path, "/internal/") && name != "main" {
			public = append(public, path)
		}
	}
	imports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(files[path])
	})
	var lines []string
	for _, path := range public {
		scope := synth.Must(imports.Import(path)).Scope()
		for _, name := range scope.Names() {
			if object := scope.Lookup(name); object.Exported() {
				lines = append(lines, describe(object)...)
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func text(t types.Type) string { return types.TypeString(t, (*types.Package).Name) }

func describe(object types.Object) []string {
	name := object.Pkg().Name() + "." + object.Name()
	if constant, ok := object.(*types.Const); ok {
		return []string{fmt.Sprintf("%s %s = %s", name, text(object.Type()), constant.Val().ExactString())}
	}
	if _, ok := object.(*types.TypeName); !ok {
		return []string{name + " " + text(object.Type())}
	}
	lines := []string{name + " type " + text(object.Type().Underlying())}
	if structure, ok := object.Type().Underlying().(*types.Struct); ok {
		lines[0] = name + " type struct"
		for field := range structure.Fields() {
			if field.Exported() {
				lines = append(lines, name+"."+field.Name()+" "+text(field.Type()))
			}
		}
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method.Obj().Exported() {
			lines = append(lines, name+"."+method.Obj().Name()+" "+text(method.Type()))
		}
	}
	return lines
}
