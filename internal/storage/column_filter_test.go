package storage

import (
	"math"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

func TestFixedFilterAgreesWithCompare(t *testing.T) {
	samples := map[*types.Type][]types.Value{}
	for _, n := range []int64{math.MinInt64, math.MinInt64 + 1, -1, 0, 1, math.MaxInt64} {
		samples[types.Int8] = append(samples[types.Int8], types.NewInt(n))
	}
	for _, f := range []float64{math.Inf(-1), -math.MaxFloat64, -5e-324, math.Copysign(0, -1), 0, 5e-324, 1, math.Inf(1), math.NaN(), -math.NaN()} {
		samples[types.Float8] = append(samples[types.Float8], types.NewFloat(f))
	}
	for typ, values := range samples {
		// One chunk is whole, one has a NULL, and one lacks a row.
		col, e := newColumn(typ), newEpoch()
		var ids []RowID
		var dead pages[bitmap]
		gone, _ := dead.edit(e, 2*chunkRows)
		gone.put(5, true)
		for id := range RowID(3 * chunkRows) {
			if id != chunkRows+5 {
				col.set(e, id, values[int(id)%len(values):][:1])
			}
			if id != 2*chunkRows+5 {
				ids = append(ids, id)
			}
		}
		for _, v := range values {
			for cmp := function.Less; cmp <= function.GreaterOrEqual; cmp++ {
				if got, want := col.filter(cmp, v, slices.Clone(ids)), filterValues(col, typ, cmp, v, slices.Clone(ids)); !slices.Equal(got, want) {
					t.Errorf("comparison %03b with %s keeps %v, not %v", cmp, typ.Text(v, nil), got, want)
				}
				if got, want := col.(numberColumn).scan(cmp, v, &dead, 0, 3*chunkRows, nil), filterValues(col, typ, cmp, v, slices.Clone(ids)); !slices.Equal(got, want) {
					t.Errorf("comparison %03b with %s finds %v, not %v", cmp, typ.Text(v, nil), got, want)
				}
			}
		}
	}
}
