package load

import (
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
)

// xmlReader decodes a document whose elements are taken one at a time. It expands no
// entities of the document's own, and bounds what lies between two calls of nextStart.
type xmlReader struct {
	*xml.Decoder
	bounded *rowReader
}

// newXMLReader follows the encoding that the document declares, unless r has been decoded already.
func newXMLReader(r io.Reader, decoded bool) *xmlReader {
	x := &xmlReader{bounded: &rowReader{r: r}}
	x.Decoder = xml.NewDecoder(x.bounded)
	x.CharsetReader = func(name string, r io.Reader) (io.Reader, error) {
		if decoded {
			return r, nil
		}
		declared, err := htmlindex.Get(name)
		if err != nil {
			return nil, fault("unknown encoding %q", name).advise("name the right one with --encoding")
		}
		return declared.NewDecoder().Reader(r), nil
	}
	return x
}

func (in *input) xml(bar *progress) (*xmlReader, error) {
	text, err := in.text(bar)
	if err != nil {
		return nil, err
	}
	hasMark := in.startsWith("\xef\xbb\xbf") || in.startsWith("\xff\xfe") || in.startsWith("\xfe\xff")
	return newXMLReader(text, hasMark || in.options.Encoding != ""), nil
}

// nextStart returns the next start of an element, at any depth, and io.EOF after the last.
func (x *xmlReader) nextStart() (*xml.StartElement, error) {
	for {
		x.bounded.nextRow()
		token, err := x.Token()
		if err != nil {
			return nil, err
		}
		if start, ok := token.(xml.StartElement); ok {
			return &start, nil
		}
	}
}

// eachStart calls visit with the start of each element that visit has not consumed.
func (x *xmlReader) eachStart(visit func(*xml.StartElement) error) error {
	for {
		start, err := x.nextStart()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = visit(start)
		}
		if err != nil {
			return err
		}
	}
}

// explain places an error in the document.
func (x *xmlReader) explain(err error) error {
	if err == nil {
		return nil
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		err = fault("the XML is wrong or cut short: %s", syntax.Msg)
	}
	line, _ := x.InputPos()
	return atLine(err, line)
}

// openXML tells the formats apart by the outermost element.
func (t *Table) openXML() (source, error) {
	x, err := t.in.xml(nil)
	if err != nil {
		return nil, err
	}
	x.Strict = false
	root, err := x.nextStart()
	if errors.Is(err, io.EOF) {
		return nil, errEmpty()
	}
	if err != nil {
		return nil, x.explain(err)
	}
	switch strings.ToLower(root.Name.Local) {
	case "gpx":
		return t.convertGPX()
	case "kml":
		return t.convertKML()
	case "html":
		return nil, fault("the file is a web page").advise("download the data file itself")
	}
	return nil, fault("the file is XML, but neither GPX nor KML: it starts with %s", excerpt(root.Name.Local)).
		advise("if you trust it, convert it: ogr2ogr out.geojson FILE")
}
