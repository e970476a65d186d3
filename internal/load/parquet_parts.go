package load

import (
	"encoding/json"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/pgknn/pgknn/internal/types"
)

// openDirectory opens the Parquet files beneath a directory, in the order of their
// paths. Like Spark, it passes over names that start with a dot or an underscore.
func openDirectory(dir string, options *Options) (*input, error) {
	in := &input{path: dir, options: options}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		hidden := name != "." && strings.IndexAny(filepath.Base(name), "._") == 0
		switch {
		case err != nil:
			return err
		case hidden && entry.IsDir():
			return fs.SkipDir
		case hidden || entry.IsDir():
			return nil
		}
		return in.addPart(name)
	})
	if err == nil && len(in.parts) == 0 {
		err = fault("the directory has no Parquet files").advise("name other files one by one")
	}
	if err != nil {
		in.close()
		return nil, err
	}
	return in, nil
}

func (in *input) addPart(name string) error {
	path := filepath.Join(in.path, name)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return inPart(fault("this is neither a file nor a link to one"), name)
	}
	part, err := openInput(path, in.options)
	if err == nil && part.startsWith(parquetMark) {
		part.path = name
		in.parts = append(in.parts, part)
		return nil
	}
	if err == nil {
		part.close()
		err = fault("the file is not Parquet, or is damaged")
	}
	if strings.Contains(filepath.Base(name), ".parq") {
		return inPart(err, name)
	}
	in.strays = append(in.strays, name)
	return nil
}

func inPart(err error, name string) error {
	e := asError(err)
	e.Where = name
	return e
}

// parquetPart is one file of a table.
type parquetPart struct {
	*parquet.File
	name     string // within the directory; empty for a file on its own
	metadata geoMetadata
	// partition has the values that the path gives, as in year=2024/part-0.parquet.
	partition map[string]string
}

// openParts reads the footers, and checks that they describe one table.
func (f *parquetFile) openParts() error {
	left := f.in.options.maxSize()
	if f.in.parts == nil {
		part, err := openPart(f.in, &left)
		f.parts = []*parquetPart{part}
		return err
	}
	for _, in := range f.in.parts {
		part, err := openPart(in, &left)
		if err != nil {
			return inPart(err, in.path)
		}
		part.name, part.partition = in.path, partitionOf(in.path)
		f.parts = append(f.parts, part)
		if first := f.parts[0]; !part.agreesWith(first) {
			err := fault("its columns or its reference system differ from those of %s", first.name)
			return inPart(err.advise("load them as separate tables"), part.name)
		}
	}
	if strays := f.in.strays; len(strays) > 0 {
		f.note("left out what is not Parquet: %s, such as %s", count(len(strays), "file"), strays[0])
	}
	return nil
}

// openPart takes what the file expands to from left. The library seeks, so a gzipped file is unpacked first.
func openPart(in *input, left *int64) (*parquetPart, error) {
	if err := in.unpack(); err != nil {
		return nil, err
	}
	file, err := parquet.OpenFile(in.data, in.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return nil, damaged(err)
	}
	for _, group := range file.Metadata().RowGroups {
		for _, chunk := range group.Columns {
			// Runs take next to no space in the file, so each value counts as a byte at least.
			*left -= max(chunk.MetaData.TotalUncompressedSize, chunk.MetaData.NumValues, 0)
			if *left < 0 {
				return nil, tooLarge(in.options.maxSize())
			}
			if err := checkPages(in, &chunk.MetaData); err != nil {
				return nil, err
			}
		}
	}
	part := &parquetPart{File: file}
	if text, ok := file.Lookup("geo"); ok {
		if err := json.Unmarshal([]byte(text), &part.metadata); err != nil {
			return nil, fault("the GeoParquet metadata is wrong: %v", err)
		}
	}
	return part, nil
}

func (p *parquetPart) agreesWith(other *parquetPart) bool {
	sameGeometry := func(a, b geoColumn) bool {
		return a.Encoding == b.Encoding && a.greatCircles() == b.greatCircles() &&
			sridOf(string(a.CRS)) == sridOf(string(b.CRS))
	}
	return parquet.EqualNodes(p.Schema(), other.Schema()) &&
		maps.EqualFunc(p.metadata.Columns, other.metadata.Columns, sameGeometry)
}

func partitionOf(path string) map[string]string {
	const hiveNull = "__HIVE_DEFAULT_PARTITION__"
	partition := map[string]string{}
	for folder := range strings.SplitSeq(filepath.Dir(path), "/") {
		key, value, ok := strings.Cut(folder, "=")
		if unescaped, err := url.PathUnescape(value); err == nil {
			value = unescaped
		}
		if ok && value != hiveNull {
			partition[key] = value
		}
	}
	return partition
}

// partitionKeys returns the keys in the parts' paths that are not among the labels of their columns.
func (f *parquetFile) partitionKeys(labels []string) (keys []string) {
	for _, part := range f.parts {
		for key := range part.partition {
			if !slices.Contains(labels, key) && !slices.Contains(keys, key) {
				keys = append(keys, key)
			}
		}
	}
	slices.Sort(keys)
	return keys
}

// partitionColumn is bigint if every part's value is a plain integer, and otherwise text.
func (f *parquetFile) partitionColumn(key string) parquetColumn {
	typ := types.Int8
	for _, part := range f.parts {
		value, ok := part.partition[key]
		n, _ := strconv.ParseInt(value, 10, 64)
		if ok && strconv.FormatInt(n, 10) != value {
			typ = types.Text
		}
	}
	return parquetColumn{typ: typ, value: func([][]parquet.Value) (types.Value, error) {
		value, ok := f.current.partition[key]
		if err := types.CheckText(value); err != nil || !ok {
			return types.Null, err
		}
		return typ.Parse(value, nil)
	}}
}
