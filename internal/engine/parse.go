package engine

import (
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/sql"
)

// shortText is the length up to which a text cannot take much memory.
const shortText = 4 << 10

// Parse is sql.Parse, unless the guard has no room for the text. The parser ends
// the process when it runs out of memory.
func Parse(guard *memory.Guard, text string) ([]*sql.Parsed, error) {
	if len(text) <= shortText {
		return sql.Parse(text)
	}
	parser, heap := sql.MemoryToParse(text)
	if err := guard.Reserve(parser); err != nil {
		return nil, err
	}
	defer guard.Release(parser)
	if err := guard.Fit(heap); err != nil {
		return nil, err
	}
	return sql.Parse(text)
}
