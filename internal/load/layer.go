package load

import (
	"path"
	"slices"
	"strconv"
	"strings"
)

// A layer is one of the tables in a file: a layer proper, a sheet, or a member of an archive.
type layer struct {
	name    string
	hasRows bool
	// minor marks one that is taken only by name, or for lack of any other: a
	// hidden sheet, a README, the points of a track.
	minor bool
}

// layerChoice is the way to a table's rows. It may have several steps, as to a sheet of a workbook in an archive.
type layerChoice struct {
	wanted    string // what --layer says, until a layer has that name
	tableName string // if the user gave one
	found     bool   // a layer had the name that --layer says

	offered []string // the names of all the layers that were seen
	chosen  []string // for messages, such as "sheet Depots"
}

// The nouns for layers.
const (
	aLayer  = "layer"
	aSheet  = "sheet"
	aMember = "member"
)

// chooseLayer returns the index of the layer that --layer names, or else of the
// one that is named like the table, or else of the only one with rows.
func (t *Table) chooseLayer(noun string, layers []layer) (int, error) {
	if len(layers) == 0 {
		return 0, fault("the file has no %ss", noun)
	}
	c := &t.layers
	for _, l := range layers {
		c.offered = append(c.offered, l.name)
	}
	candidates := c.takeWanted(noun, layers)
	isNamed := len(candidates) > 0
	if !isNamed {
		candidates = likeliest(layers)
		// The name may yet be that of a layer within the member, or of one in another file.
		mayComeLater := t.in.options.shared || (noun == aMember && len(candidates) == 1)
		if c.wanted != "" && !mayComeLater {
			return 0, fault("the file has no %s %q", noun, c.wanted).
				advise("its %ss are %s", noun, listNames(namesOf(layers, indexesWhere(layers, anyLayer))))
		}
	}
	if sameName := matching(c.tableName, noun, layers); !isNamed && len(sameName) == 1 && layers[sameName[0]].hasRows {
		candidates = sameName
	}
	if len(candidates) > 1 {
		return 0, fault("the file has several %ss with rows: %s", noun, listNames(namesOf(layers, candidates))).
			advise("choose one with --layer")
	}
	chosen := layers[candidates[0]]
	others := indexesWhere(layers, func(l layer) bool { return l.hasRows && l != chosen })
	if len(layers) > 1 || noun == aMember {
		c.chosen = append(c.chosen, noun+" "+strconv.Quote(chosen.name))
	}
	if !isNamed && len(others) > 0 {
		t.note("took the %s %q, and left out %s (--layer chooses another)",
			noun, chosen.name, listNames(namesOf(layers, others)))
	}
	return candidates[0], nil
}

// takeWanted returns the layers that --layer names. Of "book.xlsx/Depots" it leaves "Depots" for the next step.
func (c *layerChoice) takeWanted(noun string, layers []layer) []int {
	found, rest := matching(c.wanted, noun, layers), ""
	if slash := strings.LastIndexByte(c.wanted, '/'); len(found) == 0 && noun == aMember && slash >= 0 {
		found, rest = matching(c.wanted[:slash], noun, layers), c.wanted[slash+1:]
	}
	if len(found) > 0 {
		c.wanted, c.found = rest, rest == ""
	}
	return found
}

// matching returns the layers that have a name, by the strictest comparison that finds any.
func matching(name, noun string, layers []layer) []int {
	if name == "" {
		return nil
	}
	plain := identifier(name)
	tests := []func(layer) bool{
		func(l layer) bool { return l.name == name },
		func(l layer) bool { return plain != "" && identifier(l.name) == plain },
	}
	if noun == aMember {
		tests = append(tests,
			func(l layer) bool { return strings.EqualFold(path.Base(l.name), name) },
			func(l layer) bool { return !l.minor && stem(l.name) == plain },
			func(l layer) bool { return stem(l.name) == plain })
	}
	for _, test := range tests {
		if found := indexesWhere(layers, test); len(found) > 0 {
			return found
		}
	}
	return nil
}

// likeliest returns the layers among which a user who names none must choose.
func likeliest(layers []layer) []int {
	if found := indexesWhere(layers, func(l layer) bool { return l.hasRows && !l.minor }); len(found) > 0 {
		return found
	}
	if found := indexesWhere(layers, func(l layer) bool { return l.hasRows }); len(found) > 0 {
		return found
	}
	return []int{max(slices.IndexFunc(layers, func(l layer) bool { return !l.minor }), 0)}
}

func anyLayer(layer) bool { return true }

func indexesWhere(layers []layer, test func(layer) bool) (found []int) {
	for i, l := range layers {
		if test(l) {
			found = append(found, i)
		}
	}
	return found
}

func namesOf(layers []layer, indexes []int) (names []string) {
	for _, i := range indexes {
		names = append(names, layers[i].name)
	}
	return names
}

// listNames quotes names, which a file may have filled with control characters.
func listNames(names []string) string {
	const most = 30
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, "and "+strconv.Itoa(len(names)-most)+" more")
	}
	return strings.Join(quoted, ", ")
}

// checkNamedLayer refuses a --layer that no file has.
func checkNamedLayer(tables []*Table, o *Options) error {
	if o.Layer == "" || slices.ContainsFunc(tables, func(t *Table) bool { return t.layers.found }) {
		return nil
	}
	var offered []string
	for _, t := range tables {
		offered = append(offered, t.layers.offered...)
	}
	err := fault("no file has a layer, a sheet or a member %q", o.Layer)
	if len(offered) > 0 {
		return err.advise("there are %s", listNames(offered))
	}
	return err.advise("leave out --layer")
}
