package sql

import (
	"slices"
	"strings"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// Keyword is a word of the grammar, as pg_get_keywords describes it.
type Keyword struct {
	Word     string
	Category byte // U, C, T or R, from unreserved to reserved
	// BareLabel says that the word can name an output column without AS.
	BareLabel bool
}

// Keywords returns the grammar's keywords in order. The caller must not change them.
func Keywords() []Keyword { return allKeywords() }

var allKeywords = sync.OnceValue(func() (all []Keyword) {
	for _, token := range pg.Token_name {
		word := strings.ToLower(strings.TrimSuffix(token, "_P"))
		scanned, err := pg.Scan(word)
		if err != nil || len(scanned.Tokens) != 1 || scanned.Tokens[0].KeywordKind == pg.KeywordKind_NO_KEYWORD {
			continue
		}
		tree, err := pg.Parse("SELECT 1 " + word)
		bare := err == nil && tree.Stmts[0].Stmt.GetSelectStmt().TargetList[0].GetResTarget().Name == word
		all = append(all, Keyword{word, " UCTR"[scanned.Tokens[0].KeywordKind], bare})
	}
	slices.SortFunc(all, func(a, b Keyword) int { return strings.Compare(a.Word, b.Word) })
	return slices.Compact(all)
})
