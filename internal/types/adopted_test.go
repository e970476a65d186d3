package types

import "testing"

var moodIdentity = Identity{OID: 20001, ArrayOID: 20000, Name: "mood", ArrayName: "_mood"}

func TestEnumFollowsItsLabels(t *testing.T) {
	mood := NewEnum(moodIdentity, []string{"sad", "", "so so", "happy"})
	sad, _ := mood.Parse("sad", nil)
	happy, _ := mood.Decode([]byte("happy"), nil)
	if mood.Compare(sad, happy) >= 0 || string(mood.AppendBinary(nil, sad)) != "sad" {
		t.Errorf("sad is %v and happy is %v", sad, happy)
	}
	if _, err := mood.Parse("Happy", nil); err == nil {
		t.Error("a label was read in another case")
	}
	const list = `{happy,"",NULL,"so so"}`
	array, err := mood.Array.Parse(list, nil)
	if err != nil || mood.Array.Text(array, nil) != list {
		t.Fatalf("%v, %v", array, err)
	}
	row := NewRecord([]Field{{"a", mood, happy}, {"b", mood.Array, array}, {"c", Int4, NewInt(1)}})
	if got, want := Record.Text(row, nil), `(happy,"{happy,"""",NULL,""so so""}",1)`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestOneTypeForEachDefinition(t *testing.T) {
	first := NewEnum(moodIdentity, []string{"a", "b"})
	if NewEnum(moodIdentity, []string{"a", "b"}) != first {
		t.Error("the same definition gave another type")
	}
	for _, labels := range [][]string{{"b", "a"}, {"a b"}, {"a", "b", "c"}} {
		if NewEnum(moodIdentity, labels) == first {
			t.Errorf("%q gave the same type", labels)
		}
	}
}

func TestContextOfDates(t *testing.T) {
	for _, c := range []struct {
		t     *Type
		text  string
		needs Context
	}{
		{TimestampTZ, "2024-03-04T05:06:07.5+01:00", 0},
		{TimestampTZ, "2024-03-04 05:06:07Z", 0},
		{TimestampTZ, "2024-03-04 05:06 Europe/Paris", 0},
		{TimestampTZ, "-infinity", 0},
		{TimestampTZ, "epoch", 0},
		{TimestampTZ, "2024-03-04 05:06", SessionZone},
		{TimestampTZ, "2024-03-04 05:06 IST", Abbreviation},
		{TimestampTZ, "now", Clock},
		{TimestampTZ.Array, `{"2024-03-04Z","03/04/2024 00:00Z"}`, DateOrder},
		{Timestamp, "2024-03-04 05:06", 0},
		{Date, "20240304", 0},
		{Date, "240304", DateOrder},
		{Date, "04-Mar-05", DateOrder},
		{Date, "yesterday", Clock},
		{Time, "12:30", 0},
		{TimeTZ, "12:30+02", 0},
		{TimeTZ, "12:30", SessionZone | Clock},
		{Text, "now", 0},
	} {
		var needs Context
		for _, context := range []Context{DateOrder, SessionZone, Abbreviation, Clock} {
			if _, err := c.t.Parse(c.text, &Format{Lacks: context}); err != nil {
				needs |= context
			}
		}
		if needs != c.needs || c.t.NeedsContext(c.text) != (c.needs != 0) {
			t.Errorf("%q as %s needs %04b, want %04b", c.text, c.t.Name, needs, c.needs)
		}
	}
}
