package load

import (
	"fmt"
	"strings"
	"testing"
)

// The styles of workbookOf.
const (
	dateStyle = iota + 1
	timestampStyle
	codeStyle
	roundedStyle
	clockStyle
	unitStyle
)

// workbookOf writes the XML by hand, so that the tests do not rest on the library that reads it.
// Its arguments are, in turn, the attributes of a sheet and its rows.
func workbookOf(properties string, sheets ...string) string {
	const (
		main      = ` xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"`
		relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
		list      = `<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">`
	)
	var parts []string
	var listed, targets string
	for i := range len(sheets) / 2 {
		listed += fmt.Sprintf(`<sheet %s sheetId="%d" r:id="r%[2]d"/>`, sheets[2*i], i+1)
		targets += fmt.Sprintf(`<Relationship Id="r%d" Type="%s/worksheet" Target="worksheets/sheet%[1]d.xml"/>`, i+1, relations)
		parts = append(parts, fmt.Sprintf("xl/worksheets/sheet%d.xml", i+1),
			`<worksheet`+main+`><sheetData>`+sheets[2*i+1]+`</sheetData></worksheet>`)
	}
	return archiveOf(append(parts,
		"_rels/.rels", list+`<Relationship Id="r1" Type="`+relations+`/officeDocument" Target="xl/workbook.xml"/></Relationships>`,
		workbookPart, `<workbook`+main+` xmlns:r="`+relations+`">`+properties+`<sheets>`+listed+`</sheets></workbook>`,
		relationshipsPart, list+targets+`</Relationships>`,
		"xl/sharedStrings.xml", `<sst`+main+`><si><r><t>Zo</t></r><r><t>ë</t></r></si></sst>`,
		"xl/styles.xml", `<styleSheet`+main+`><numFmts><numFmt numFmtId="164" formatCode="dd/mm/yyyy\ hh:mm"/>`+
			`<numFmt numFmtId="165" formatCode="00000"/><numFmt numFmtId="166" formatCode="0.0&quot; days&quot;"/></numFmts>`+
			`<cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/><xf numFmtId="165"/>`+
			`<xf numFmtId="2"/><xf numFmtId="20"/><xf numFmtId="166"/></cellXfs></styleSheet>`)...)
}

// rowsOf makes rows whose cells are split by "|". A cell is text, unless it is XML already.
func rowsOf(rows ...string) (xml string) {
	for _, row := range rows {
		xml += "<row>"
		for cell := range strings.SplitSeq(row, "|") {
			if !strings.HasPrefix(cell, "<") {
				cell = `<c t="inlineStr"><is><t>` + cell + `</t></is></c>`
			}
			xml += cell
		}
		xml += "</row>"
	}
	return xml
}

func stored(number string, style int) string {
	return fmt.Sprintf(`<c s="%d"><v>%s</v></c>`, style, number)
}

func sheetOf(rows ...string) string { return workbookOf("", `name="Data"`, rowsOf(rows...)) }

func TestWorkbook(t *testing.T) {
	place := stored("2.3522000000000003", roundedStyle) + "|" + stored("48.856", roundedStyle)
	const placed = lonLatHead + "2.3522000000000003|48.856|POINT(2.3522 48.856)"
	places := rowsOf("lon|lat", place)
	two := workbookOf("", `name="Depots"`, places, `name="Shop list"`, rowsOf("lon|lat", "3|4"))
	check(t, []example{
		{"the stored number, not the shown one", sheetOf("lon|lat", place), Options{}, placed},
		{"titles", sheetOf("Depots", "", "lon|lat", place), Options{}, placed + "\nnote: took row 3 as the header"},
		{"dates", sheetOf("a|b|c|d", stored("45322", dateStyle)+"|"+stored("45322.75", timestampStyle)+"|"+
			stored("0.5", clockStyle)+"|"+stored("2.5", unitStyle)), Options{},
			"a date|b timestamp|c text|d float8\n2024-01-31|2024-01-31 18:00:00|12:00:00|2.5" + noGeomNote},
		{"a timestamp that is shown as a time", sheetOf("a", stored("45322.5", clockStyle)), Options{},
			"a timestamp\n2024-01-31 12:00:00" + noGeomNote},
		{"dates from 1904", workbookOf(`<workbookPr date1904="1"/>`, `name="Data"`, rowsOf("a", stored("43860", dateStyle))),
			Options{}, "a date\n2024-01-31" + noGeomNote},
		{"codes", sheetOf("typed|formatted", "01234|"+stored("1234", codeStyle), "75001|"+stored("75001", codeStyle)),
			Options{}, "typed text|formatted text\n01234|01234\n75001|75001" + noGeomNote},
		{"rich text, a boolean and a formula", sheetOf("a|b|c", `<c t="s"><v>0</v></c>|<c t="b"><v>1</v></c>|<c><f>1+1</f><v>2</v></c>`),
			Options{}, "a text|b bool|c int8\nZoë|t|2" + noGeomNote},
		{"errors and formulas with no result", sheetOf("a|b", `x|<c t="e"><v>#N/A</v></c>`, "y|<c><f>1+1</f></c>", "z|3"), Options{},
			"a text|b int8\nx|NULL\ny|NULL\nz|3\nnote: took 1 cell with an error\nnote: took 1 formula" + noGeomNote},
		{"typed commas beside stored points", sheetOf("typed|stored", "1.703,5|"+stored("1.234", 0), "2.938|"+stored("2", 0)), Options{},
			"typed float8|stored float8\n1703.5|1.234\n2938|2" + noGeomNote},
		{"--decimal", sheetOf("a|b", "x|1,234", "y|"+stored("1.234", 0)), Options{Decimal: ","},
			"a text|b float8\nx|1.234\ny|1.234" + noGeomNote},
		{"a fault names the sheet's row", sheetOf("name|lon|lat", "two\nlines|1|2", "", "b|1|200"), Options{}, "error: row 4\nlatitude"},

		{"two sheets", two, Options{}, `error: "Depots", "Shop list"` + "\n--layer"},
		{"--layer", two, Options{Layer: "shop_list"}, lonLatHead + "3|4|POINT(3 4)"},
		{"no such sheet", two, Options{Layer: "Sheet1"}, `error: no sheet "Sheet1"` + "\nDepots"},
		{"beside empty and hidden sheets", workbookOf("", `name="Empty"`, "", `name="Old" state="hidden"`, places, `name="New"`, places),
			Options{}, placed + `
note: took the sheet "New", and left out "Old"`},

		{"empty", workbookOf("", `name="Data"`, ""), Options{}, "error: empty"},
		{"broken XML", workbookOf("", `name="Data"`, places+"<row><c><v>1</c>"), Options{}, "error: damaged"},
		{"over the limit", workbookOf("", `name="Data"`, places+strings.Repeat(" ", 1<<20)), Options{MaxMiB: 1}, "error: more than 1 MiB"},
		{"in an archive", archiveOf("a.csv", "a\n1\n", "book.xlsx", two), Options{Layer: "book/Depots"}, placed},
	})
}
