package exec

import "github.com/pgknn/pgknn/internal/spatial"

// A filteredTree is a tree that holds the selected rows, and perhaps others.
type filteredTree struct {
	*spatial.Index // nil if no row is selected
	// filter is what its rows must pass. It is nil for a tree that serves one scan, and has no others.
	filter *rowFilter
}

// chooseTree returns the table's own tree, if own allows that, or else that of the current
// group, provided that it suits. Otherwise it makes a temporary one. The source must be loaded.
func (s *source) chooseTree(own bool, suits func(*spatial.Index) bool) (filteredTree, error) {
	if s.store.Len() == 0 {
		return filteredTree{}, nil
	}
	if own {
		if tree := s.ownTree(); tree != nil && suits(tree) {
			return s.filtered(tree, s.whole)
		}
	}
	if s.grouper != nil {
		g, err := s.currentGroup()
		if g == nil {
			return filteredTree{}, err
		}
		if tree, err := s.groupTree(g); err == nil && suits(tree) {
			return s.filtered(tree, s.recheck)
		}
	}
	tree, err := s.temporaryTree(spatial.Spec{})
	if err != nil {
		return filteredTree{}, err
	}
	return s.filtered(tree, nil)
}

func (s *source) filtered(tree *spatial.Index, filter *rowFilter) (filteredTree, error) {
	if filter != nil {
		if err := filter.prepare(); err != nil || filter.rejectsAll {
			return filteredTree{}, err
		}
	}
	if tree.Wrapped > 0 {
		s.run.noteWrapped()
	}
	return filteredTree{tree, filter}, nil
}

// acceptor returns the filter of a tree as a search's callback, or nil if it passes every
// row. The callback keeps its first error in fault, and then rejects every row.
func (s *source) acceptor(t filteredTree, fault *error) func(id uint32) bool {
	if t.filter == nil || t.filter.trivial() {
		return nil
	}
	return func(id uint32) (ok bool) {
		if *fault == nil {
			ok, *fault = t.filter.passes(s.store, id)
		}
		return ok
	}
}
