package compat

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module, apiFile = "github.com/rowcast/rowcast/", "testdata/api.txt"

var record = flag.Bool("record", false, "add what is new to "+apiFile)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func lines(text string) []string { return strings.Split(strings.TrimSpace(text), "\n") }

// unnamed drops the names of parameters, which callers do not depend on.
func unnamed(t types.Type) types.Type {
	s, ok := t.(*types.Signature)
	if !ok {
		return t
	}
	bare := func(tuple *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range tuple.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", unnamed(v.Type())))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, bare(s.Params()), bare(s.Results()), s.Variadic())
}

func show(t types.Type) string { return types.TypeString(unnamed(t), (*types.Package).Name) }

// promises has a line for each thing that a program may rely on. An interface is
// one line, since a new method breaks those who implement it.
func promises(object types.Object) (list []string) {
	name := object.Name()
	switch o := object.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("const %s %s = %s", name, show(o.Type()), o.Val().ExactString())}
	case *types.Var:
		return []string{fmt.Sprintf("var %s %s", name, show(o.Type()))}
	case *types.Func:
		return []string{name + " " + show(o.Type())}
	}
	switch u := object.Type().Underlying().(type) {
	case *types.Interface:
		for m := range u.Methods() {
			if m.Exported() {
				list = append(list, m.Name()+" "+show(m.Type()))
			}
		}
		return []string{fmt.Sprintf("type %s interface{%s}", name, strings.Join(list, "; "))}
	case *types.Struct:
		list = append(list, "type "+name+" struct")
		for f := range u.Fields() {
			if f.Exported() {
				list = append(list, fmt.Sprintf("field %s.%s %s", name, f.Name(), show(f.Type())))
			}
		}
		if types.Comparable(u) {
			list = append(list, "comparable "+name)
		}
	default:
		list = append(list, "type "+name+" "+show(u))
	}
	for star, receiver := range map[string]types.Type{"": object.Type(), "*": types.NewPointer(object.Type())} {
		for m := range types.NewMethodSet(receiver).Methods() {
			if m.Obj().Exported() && (star == "" || types.NewMethodSet(object.Type()).Lookup(nil, m.Obj().Name()) == nil) {
				list = append(list, fmt.Sprintf("method %s%s.%s %s", star, name, m.Obj().Name(), show(m.Type())))
			}
		}
	}
	return list
}

func currentAPI(t *testing.T) map[string]bool {
	listing, err := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", module+"testnet").Output()
	must(t, err)
	exports := map[string]string{}
	for _, line := range lines(string(listing)) {
		path, file, _ := strings.Cut(line, " ")
		exports[path] = file
	}
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	api := map[string]bool{}
	for path := range exports {
		// Generated code is held by the recorded wire messages and home.
		short, isOurs := strings.CutPrefix(path, module)
		if !isOurs || strings.Contains(path, "/internal/") || strings.HasSuffix(path, "/pb") {
			continue
		}
		pkg, err := load.Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				for _, promise := range promises(pkg.Scope().Lookup(name)) {
					api[short+": "+promise] = true
				}
			}
		}
	}
	return api
}

func TestExportedAPIOnlyGrows(t *testing.T) {
	text, err := os.ReadFile(apiFile)
	must(t, err)
	api, recorded := currentAPI(t), map[string]bool{}
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		if recorded[line] = true; !api[line] {
			t.Errorf("incompatible change: gone or altered is %s", line)
		}
	}
	all := slices.Sorted(maps.Keys(api))
	if *record && !t.Failed() {
		must(t, os.WriteFile(apiFile, []byte(strings.Join(all, "\n")+"\n"), 0o644))
		return
	}
	for _, line := range all {
		if !recorded[line] {
			t.Errorf("new, and a promise for ever once recorded with -record: %s", line)
		}
	}
}
