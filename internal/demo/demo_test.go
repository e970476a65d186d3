package demo

import "testing"

func TestTablesAreWhole(t *testing.T) {
	tables, err := Tables()
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []int{135233, 3376} {
		rows := 0
		for batch, err := range tables[i].Batches() {
			if err != nil {
				t.Fatal(err)
			}
			rows += len(batch[0])
		}
		if rows != want || len(tables[i].Notes) > 0 {
			t.Errorf("%s has %d rows, want %d; notes: %q", tables[i].Name, rows, want, tables[i].Notes)
		}
	}
}
