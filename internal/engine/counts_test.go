package engine

import (
	"fmt"
	"testing"

	"github.com/pgknn/pgknn/internal/pgerr"
)

func TestMadeUpErrorCodesShareOneCount(t *testing.T) {
	const madeUp = 10 * maxErrorCodes
	var one, total Counts
	one.Fail(pgerr.DivisionByZero)
	for i := range madeUp {
		one.Fail(pgerr.Code(fmt.Sprintf("U%04d", i)))
	}
	one.Fail(pgerr.DivisionByZero)
	if n := one.Errors[pgerr.DivisionByZero]; n != 2 {
		t.Errorf("a code that was seen early has the count %d, want 2", n)
	}
	total.Add(&one)
	var sum uint64
	for _, n := range total.Errors {
		sum += n
	}
	if len(total.Errors) > maxErrorCodes+1 || sum != madeUp+2 {
		t.Errorf("%d codes count %d errors, want at most %d codes and %d errors", len(total.Errors), sum, maxErrorCodes+1, madeUp+2)
	}
}
