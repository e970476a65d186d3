package geodata

import (
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/servertest"
)

var shellBlock = regexp.MustCompile("(?ms)^```sh\n(.*?)^```$(?:\n+```text\n(.*?)^```$)?")

// runRecipe runs the commands under a heading of docs/recipes.md. Each must print what the page shows.
func runRecipe(t *testing.T, dir, heading string) {
	t.Helper()
	page, err := os.ReadFile("../../docs/recipes.md")
	_, recipe, found := strings.Cut(string(page), "\n## "+heading+"\n")
	if err != nil || !found {
		t.Fatalf("no recipe %q: %v", heading, err)
	}
	recipe, _, _ = strings.Cut(recipe, "\n## ")
	for _, block := range shellBlock.FindAllStringSubmatch(recipe, -1) {
		cmd := exec.Command("sh", "-ec", `pgknn() { "$0" "$@"; }; `+block[1], servertest.Binary(t))
		cmd.Env = servertest.Command(t).Env
		if got := output(t, cmd, dir); got != block[2] {
			t.Errorf("%sprints\n%sand the page shows\n%s", block[1], got, block[2])
		}
	}
}

func TestRecipes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	runRecipe(t, dir, "From a workbook of customers to their nearest depots")
	const bruteForce = `SELECT count(*) = (SELECT count(*) FROM customers), bool_and(n.depot = b.name AND n.km = b.km)
		FROM nearest n JOIN (
			SELECT DISTINCT ON (c.id) c.id, d.name, round(ST_Distance(c.geom, d.geom, false) / 1000) AS km
			FROM customers c, depots d ORDER BY c.id, ST_Distance(c.geom, d.geom, false)) b USING (id)`
	got := query(t, dir, "--format=csv", bruteForce, "nearest.xlsx", "customers.xlsx", "depots.xlsx")
	if !strings.HasSuffix(got, "\nt,t\n") {
		t.Errorf("the workbook differs from brute force:\n%s", got)
	}

	needLibrary(t, callsPROJ+", "+callsGEOS)
	runRecipe(t, dir, "A map of the depots' territories")
	type painted struct {
		Fill  string `xml:"fill,attr"`
		Title string `xml:"title"`
	}
	var drawn struct {
		Areas    []painted `xml:"path"`
		Swatches []painted `xml:"g>rect"`
		Legend   []string  `xml:"g>text"`
	}
	text, _ := os.ReadFile(filepath.Join(dir, "territories.svg"))
	if err := xml.Unmarshal(text, &drawn); err != nil {
		t.Fatal(err)
	}
	want := strings.Fields("depot Bordeaux Lille Lyon Marseille Nantes Paris Strasbourg Toulouse")
	if !slices.Equal(drawn.Legend, want) {
		t.Fatalf("the legend has %q", drawn.Legend)
	}
	for i := 1; i < len(want); i++ {
		if !slices.Contains(drawn.Areas, painted{drawn.Swatches[i].Fill, "depot: " + want[i]}) {
			t.Errorf("%s has no territory in its colour", want[i])
		}
	}
}
