package session

import (
	"context"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// Extent implements function.Session with the root of the column's tree. For a
// geography, whose tree is of unit vectors, the box may be loose.
func (s *Session) Extent(table uint32, column int) (types.Value, error) {
	t := s.store.Snapshot().Table(table)
	if t == nil || column >= len(t.Relation().Columns) { // it has changed under an open cursor
		return types.Null, nil
	}
	metric := function.Plane
	if t.Relation().Columns[column].Type == types.Geography {
		metric = function.Sphere
	}
	tree, err := t.Spatial(context.Background(), column, metric) // a natural tree is always built
	if err != nil {
		return types.Null, err
	}
	box, ok := tree.RTree.Bounds()
	if !ok {
		return types.Null, nil
	}
	return types.NewBox2D(geo.Decode(tree.Outline(box).Str()).Rect())
}
