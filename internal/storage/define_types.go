package storage

import "github.com/pgknn/pgknn/internal/catalog"

// AdoptTypes gives the catalog another server's types, and the schema in which that
// has PostGIS. Neither is written to a data directory.
func (s *Session) AdoptTypes(postGIS string, own []catalog.Type) error {
	v, err := s.definable(false, 0)
	if err == nil {
		*v = (*v).next((*v).catalog.WithPostGIS(postGIS).WithTypes(own...))
	}
	return err
}
