package sql

// What a statement takes from its text to its plan, in bytes. These cover the most
// that lists of values, rows and conditions, and one long literal, were seen to take.
const (
	parserBytesPerToken, parserBytesPerByte = 200, 3
	heapBytesPerToken, heapBytesPerByte     = 450, 5
)

// MemoryToParse estimates the memory that a text will take: in the parser, which is
// written in C, and on Go's heap. It gives 0 for a text that Parse refuses as too long.
func MemoryToParse(text string) (parser, heap int64) {
	var tokens int64
	for s := (scanner{text: text}); s.next() != endToken; tokens++ {
		if tokens >= maxTokens {
			return 0, 0
		}
	}
	bytes := int64(len(text))
	return tokens*parserBytesPerToken + bytes*parserBytesPerByte, tokens*heapBytesPerToken + bytes*heapBytesPerByte
}
