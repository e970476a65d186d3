package searches

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/servertest"
)

// TestMapOfGaps runs the command of the recipe, whose SQL the manual's own test checks.
func TestMapOfGaps(t *testing.T) {
	page, err := os.ReadFile("../../docs/recipes.md")
	if err != nil {
		t.Fatal(err)
	}
	command := regexp.MustCompile(`(?m)^pgknn (query [^"\n]*)"([^"]*)" > docs/gaps.svg`).FindStringSubmatch(string(page))
	if command == nil {
		t.Fatal("the recipe has no command that draws the gaps")
	}
	drawn, err := servertest.Command(t, append(strings.Fields(command[1]), command[2])...).Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, label := range []string{">Paris<", ">gap of 293 km<", ">gap of 144 km<", ">Marseille<"} {
		if !strings.Contains(string(drawn), label) {
			t.Errorf("the map lacks %s", label)
		}
	}
}
