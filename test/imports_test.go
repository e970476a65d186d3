package test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/pgknn/pgknn/"

// layers lists the packages of the binary from the top. A package may import
// only those after it.
var layers = []string{
	"cmd/pgknn",
	"internal/demo", "internal/fdw", "internal/load", "internal/render",
	"internal/gateway", "internal/gateway/translate", "internal/gateway/expand", "internal/gateway/policy", "internal/gateway/relay",
	"internal/mirror",
	"internal/server", "internal/session", "internal/watch", "internal/engine", "internal/copyfmt", "wire",
	"internal/pgcatalog", "exec", "planner", "sql", "internal/formula", "internal/ir",
	"internal/storage", "internal/spatial",
	"internal/function", "internal/catalog", "internal/types", "internal/geo", "internal/crs",
	"internal/geos", "internal/proj",
	"internal/costmodel", "index", "internal/libm", "internal/memory", "internal/trie", "internal/pgerr",
}

// restricted gives the only layers that some layers may import.
var restricted = map[string][]string{
	"wire":                   {"internal/pgerr"},
	"index":                  {},
	"internal/gateway/relay": {"wire", "internal/pgerr"},
}

// within reports whether a package is root or lies beneath it.
func within(pkg, root string) bool { return strings.HasPrefix(pkg+"/", root+"/") }

func layerOf(t *testing.T, pkg string) int {
	i := slices.Index(layers, strings.TrimPrefix(pkg, module))
	if i < 0 {
		t.Fatalf("%s is in the binary but has no place in the list of layers", pkg)
	}
	return i
}

func TestImportsPointDownwards(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", "-f", `{{.Dir}}|{{.ImportPath}} {{join .Imports " "}}`, module+layers[0]).Output()
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(out)) {
		dir, paths, _ := strings.Cut(line, "|")
		fields := strings.Fields(paths)
		pkg := fields[0]
		if within(pkg, "github.com/jackc/pgproto3") {
			t.Errorf("the archived %s is linked into the binary", pkg)
		}
		if !strings.HasPrefix(pkg, module) {
			continue
		}
		_, _ = os.ReadDir(dir) // so that a change there voids the cached result of this test
		from := layerOf(t, pkg)
		for _, imported := range fields[1:] {
			if within(imported, "github.com/pganalyze/pg_query_go") && layers[from] != "sql" {
				t.Errorf("%s imports the parser, which only sql may see", pkg)
			}
			if !strings.HasPrefix(imported, module) {
				continue
			}
			to := layerOf(t, imported)
			allowed, isRestricted := restricted[layers[from]]
			if to < from || (to > from && isRestricted && !slices.Contains(allowed, layers[to])) {
				t.Errorf("%s must not import %s", pkg, imported)
			}
		}
	}
}
