package load

import (
	"archive/zip"
	"encoding/csv"
	"errors"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/xuri/excelize/v2"
)

const (
	workbookPart      = "xl/workbook.xml"
	relationshipsPart = "xl/_rels/workbook.xml.rels"
	// largePart is the size from which the library keeps a sheet in a temporary file.
	largePart = 16 << 20
)

// workbook is an open .xlsx file.
type workbook struct {
	*excelize.File
	archive  *zip.Reader
	options  *Options
	from1904 bool
	parts    map[string]*zip.File // by the name of the sheet
	formats  map[int]cellFormat   // by style
}

// openWorkbook replaces t.in by one of its sheets as text, which then gets all the care of CSV.
func (t *Table) openWorkbook(archive *zip.Reader) (_ source, err error) {
	defer recoverDamage(&err)
	scratch, err := makeScratchFolder()
	if err != nil {
		return nil, err
	}
	defer removeScratchFolder(scratch)
	book, err := readWorkbook(t.in, archive, scratch)
	if err != nil {
		return nil, err
	}
	defer book.Close()
	var layers []layer
	for _, name := range book.GetSheetList() {
		layers = append(layers, book.describeSheet(name))
	}
	chosen, err := t.chooseLayer(aSheet, layers)
	if err != nil {
		return nil, err
	}
	sheet := book.sheet(layers[chosen].name)
	converted, err := t.in.convert("row", sheet.writeText)
	if err != nil {
		return nil, err
	}
	t.in = converted
	converted.sheetWidth, converted.storedFractions = max(sheet.width, 1), sheet.storedFractions
	converted.options.Delimiter, converted.options.Quote = "tab", `"`
	converted.options.PadShortRows = true
	sheet.report(t)
	return &csvFile{Table: t}, nil
}

func readWorkbook(in *input, archive *zip.Reader, scratch string) (*workbook, error) {
	if err := checkWorkbookParts(in, archive); err != nil {
		return nil, err
	}
	limit := in.options.maxSize()
	file, err := excelize.OpenReader(io.NewSectionReader(in.data, 0, in.size), excelize.Options{
		RawCellValue: true, UnzipSizeLimit: limit, UnzipXMLSizeLimit: min(limit, largePart), TmpDir: scratch,
	})
	if err != nil {
		if file != nil {
			file.Close()
		}
		return nil, damaged(err)
	}
	book := &workbook{File: file, archive: archive, options: in.options, formats: map[int]cellFormat{}}
	properties, err := file.GetWorkbookProps()
	if err == nil {
		book.from1904 = properties.Date1904 != nil && *properties.Date1904
		err = book.findParts()
	}
	if err != nil {
		file.Close()
		return nil, damaged(err)
	}
	return book, nil
}

// checkWorkbookParts refuses a workbook that is too large, or whose checksums are wrong, which the library overlooks.
func checkWorkbookParts(in *input, archive *zip.Reader) error {
	total, held := int64(0), in.size
	for _, part := range archive.File {
		size := int64(min(part.UncompressedSize64, 1<<61))
		total += size
		if total > in.options.maxSize() {
			return tooLarge(in.options.maxSize())
		}
		if size <= largePart || !strings.HasPrefix(strings.ToLower(memberName(part)), "xl/worksheets/sheet") {
			held += size
		}
	}
	if err := checkRoom("the workbook", held); err != nil {
		return err
	}
	for _, part := range archive.File {
		content, err := openMember(part, in.options)
		if err == nil {
			_, err = io.Copy(io.Discard, content)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// findParts finds the XML of each sheet.
func (b *workbook) findParts() error {
	x, err := b.openPart(findMember(b.archive, relationshipsPart))
	if err != nil {
		return err
	}
	var list struct {
		Relationships []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:",attr"`
		} `xml:"Relationship"`
	}
	if err := x.Decode(&list); err != nil {
		return err
	}
	targets := map[string]string{}
	for _, r := range list.Relationships {
		target, isAbsolute := strings.CutPrefix(strings.ReplaceAll(r.Target, `\`, "/"), "/")
		if !isAbsolute {
			target = path.Join(path.Dir(workbookPart), target)
		}
		targets[r.ID] = target
	}
	b.parts = map[string]*zip.File{}
	for _, sheet := range b.WorkBook.Sheets.Sheet {
		b.parts[sheet.Name] = findMember(b.archive, targets[sheet.ID])
	}
	return nil
}

func (b *workbook) openPart(part *zip.File) (*xmlReader, error) {
	if part == nil {
		return nil, errors.New("a part of the workbook is missing")
	}
	content, err := openMember(part, b.options)
	if err != nil {
		return nil, err
	}
	return newXMLReader(content, false), nil
}

// describeSheet judges a sheet by its first rows. One that is hidden, or is only a column of prose, is minor.
func (b *workbook) describeSheet(name string) layer {
	if len(b.parts) == 1 {
		return layer{name: name}
	}
	rows, tableRows := 0, 0
	err := b.sheet(name).scan(func(_ int, cells []string) error {
		filled := slices.DeleteFunc(cells, func(cell string) bool { return cell == "" })
		if len(filled) == 0 {
			return nil
		}
		rows++
		if len(filled) > 1 {
			tableRows++
		} else if looksLikeShape(filled[0]) || !cannotBePair(filled[0]) {
			tableRows += 2 // with its header
		}
		if tableRows > 1 || rows == sampleRows {
			return errStopped
		}
		return nil
	})
	visible, _ := b.GetSheetVisible(name)
	if err != nil && !errors.Is(err, errStopped) {
		return layer{name: name, hasRows: true, minor: !visible} // reading it gives the error again
	}
	return layer{name: name, hasRows: rows > 1, minor: !visible || (tableRows < 2 && rows != 1)}
}

// writeText writes the sheet with tabs between its cells, and a line for each row, even an empty one.
func (s *sheetReader) writeText(w io.Writer) error {
	out := csv.NewWriter(w)
	out.Comma = '\t'
	written := 0
	err := s.scan(func(number int, cells []string) error {
		for ; written < number-1; written++ {
			if err := out.Write(nil); err != nil {
				return err
			}
		}
		written++
		return out.Write(cells)
	})
	if err != nil {
		return err
	}
	out.Flush()
	return out.Error()
}
