package load

import (
	"bufio"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/pgknn/pgknn/internal/memory"
)

const (
	largestRow = 256 << 20
	// rowShare is the part of the limit on memory that one row's text may be. The row is
	// held several times over: as it is read, taken apart, converted and stored.
	rowShare = 32
)

// maxRowSize returns the most bytes that the text of a row or a feature may have.
func maxRowSize() int {
	guard := memory.Running()
	if guard == nil {
		return largestRow
	}
	return int(min(max(guard.Limit()/rowShare>>20, 1)<<20, largestRow))
}

// maxChildMemory returns the most bytes that a child process may have resident.
func maxChildMemory() int64 {
	const least = 128 << 20 // GDAL's libraries alone take half of this
	limit := memory.DefaultLimit()
	if guard := memory.Running(); guard != nil {
		limit = guard.Limit()
	}
	return max(limit/2, least)
}

func errTooLong(what string) *Error {
	err := fault("%s is longer than %d MiB", what, maxRowSize()>>20)
	err.tooLong = true
	if maxRowSize() < largestRow {
		return err.advise("the limit is 1/%d of the memory that pgknn may use (serve's --max-memory)", rowShare)
	}
	return err
}

// checkRoom refuses something that a library would hold whole, if memory cannot take it.
func checkRoom(what string, bytes int64) error {
	const copies = 4
	if memory.Running().Fit(copies*min(bytes, 1<<50)) != nil {
		return fault("%s, of %d MiB, is too large for the memory that pgknn may use", what, bytes>>20).
			advise("allow more memory (serve's --max-memory), or split the file")
	}
	return nil
}

// checkPages refuses a column of a Parquet file that has a page too large to read.
func checkPages(in *input, chunk *format.ColumnMetaData) error {
	if chunk.TotalUncompressedSize <= int64(maxRowSize()) {
		return nil
	}
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset > 0 {
		start = chunk.DictionaryPageOffset
	}
	pages := bufio.NewReader(io.NewSectionReader(in.data, start, chunk.TotalCompressedSize))
	decoder := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(pages))
	var largest int32
	for {
		// Any damage is reported when the rows are read.
		var header format.PageHeader
		if decoder.Decode(&header) != nil {
			break
		}
		largest = max(largest, header.UncompressedPageSize)
		if _, err := pages.Discard(int(header.CompressedPageSize)); err != nil {
			break
		}
	}
	return checkRoom("a page of the file", int64(largest))
}

// rowReader fails once more than maxRowSize has been read since the last call of nextRow.
type rowReader struct {
	r    io.Reader
	read int
}

func (r *rowReader) nextRow() { r.read = 0 }

func (r *rowReader) Read(p []byte) (int, error) {
	if r.read > maxRowSize() {
		return 0, errTooLong("an element of the file")
	}
	n, err := r.r.Read(p)
	r.read += n
	return n, err
}
