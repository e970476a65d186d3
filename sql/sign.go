package sql

import (
	"slices"
	"strings"
	"sync"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
)

// A sign is a set of the hints, in a text's tokens, that it may be a search.
type sign uint8

const (
	spatialSign sign = 1 << iota // a function or operator with a Spatial trait
	ownSign                      // a function or the schema that only pgknn has
	cosineSign                   // a cosine
	angleSign                    // a sine, or an inverse of one of them
	callSign                     // a function that the registry lacks, where it may be an item of FROM

	// formulaSigns together make a spatialSign: no formula for a great circle does without either.
	formulaSigns = cosineSign | angleSign
)

// signs returns all that a text shows.
func signs(text string) (found sign) {
	names := signedNames()
	// last is the name before the token, if that is one. previous and beforeLast are the two tokens before it.
	var last, previous, beforeLast string
	var inFrom bool
	for in := (scanner{text: text}); ; {
		kind, token := in.next(), in.token()
		switch {
		case kind == endToken && found&formulaSigns == formulaSigns:
			return found | spatialSign
		case kind == endToken:
			return found
		case kind == operatorToken:
			found |= names.signOf(token)
		case token == "(":
			found |= names.signOf(last)
			if inFrom && last != "" && startsItem(beforeLast) && function.Named(foldCase(last)) == nil {
				found |= callSign
			}
		case token == "." && sameWord(last, OwnSchema):
			found |= ownSign
		}
		inFrom = inFrom || sameWord(last, "from")
		beforeLast, last = previous, ""
		previous = token
		switch kind {
		case wordToken:
			last = token
		case nameToken:
			last = strings.Trim(token, `"`)
		}
	}
}

// startsItem reports whether a function in FROM can come after a token.
func startsItem(token string) bool {
	return token == "," || token == "." || sameWord(token, "from") || sameWord(token, "join") || sameWord(token, "lateral")
}

func sameWord(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

// signTable holds the names of functions and operators that are signs.
type signTable struct {
	byName map[string]sign
	// lengths has bit n set, at a first byte, if a name of n bytes starts so. Most other names stop at it.
	lengths [256]uint64
}

var angleOperations = []function.Operation{
	function.Sine, function.SineOfDegrees, function.ArcSine, function.ArcCosine, function.ArcTangent2,
}

var signedNames = sync.OnceValue(func() *signTable {
	table := &signTable{byName: map[string]sign{}}
	for _, f := range function.All() {
		switch {
		case f.Own && !f.Operator:
			table.add(f.Name, ownSign)
		case f.Spatial != 0:
			table.add(f.Name, spatialSign)
		case f.Operation.IsDistance() || f.Operation == function.EarthBox:
			table.add(f.Name, spatialSign)
		case f.Operation == function.Cosine || f.Operation == function.CosineOfDegrees:
			table.add(f.Name, cosineSign)
		case slices.Contains(angleOperations, f.Operation):
			table.add(f.Name, angleSign)
		}
	}
	for _, f := range ir.SearchFunctions {
		table.add(f.Name, ownSign)
	}
	return table
})

func (t *signTable) add(name string, s sign) {
	t.byName[name] |= s
	t.lengths[name[0]] |= 1 << len(name)
	t.lengths[strings.ToUpper(name)[0]] |= 1 << len(name)
}

// signOf takes a name in any case.
func (t *signTable) signOf(name string) sign {
	if name == "" || t.lengths[name[0]]&(1<<len(name)) == 0 {
		return 0
	}
	return t.byName[strings.ToLower(name)]
}
