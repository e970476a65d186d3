package spatial

import "github.com/pgknn/pgknn/index"

// AimReverse points q at the target, which must fit x. q needs an Exact that calls Distance.
func (t *Target) AimReverse(q *index.ReverseQuery, x *Index) {
	var aimed index.Query
	t.Aim(&aimed, x)
	q.Point, q.Boxes, q.Unit = aimed.Point, aimed.Boxes, t.size()
}
