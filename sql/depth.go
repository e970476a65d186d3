package sql

import "github.com/pgknn/pgknn/internal/pgerr"

// The parser walks its tree by recursion in C, where running out of stack ends
// the process. So the depth of the tree is bounded from the tokens first.
const (
	// maxDepth is about what PostgreSQL's default stack allows. An operator, a
	// join or a set operation is one level.
	maxDepth = 4000
	// bracketDepth is the levels of a bracket or a CASE, which may hold a whole query.
	bracketDepth = 4
	// maxTokens bounds the memory of a parse, at about 300 bytes a token, and its
	// time, as nothing can interrupt it.
	maxTokens = 2_000_000
)

// nesting bounds the depth of what stands in one pair of brackets, or between
// CASE and END. Commas, AND and OR make flat lists, so only the deepest item
// of such a list counts. Joins and set operations nest across those items.
//
// At the end of "a + b * c, d + (e)", deepest is 2, for the first item's operators.
// operators is 1 and inner is bracketDepth, so the depth is 1 + bracketDepth.
type nesting struct {
	isCase    bool
	chain     int // joins and set operations
	deepest   int // of the finished items
	operators int // in the current item
	inner     int // the deepest bracket in the current item
	betweens  int // BETWEENs whose AND is still to come
}

func (n *nesting) depth() int { return n.chain + max(n.deepest, n.operators+n.inner) }

func (n *nesting) endItem() {
	n.deepest = max(n.deepest, n.operators+n.inner)
	n.operators, n.inner = 0, 0
}

// depthGauge is the stack of open nestings.
type depthGauge []nesting

func (g depthGauge) top() *nesting { return &g[len(g)-1] }

func (g depthGauge) close() depthGauge {
	closed, g := *g.top(), g[:len(g)-1]
	if closed.isCase {
		// A CASE holds no joins of its own, so this one was a column's label.
		g.top().chain += closed.chain
	}
	g.top().inner = max(g.top().inner, closed.depth()+bracketDepth)
	return g
}

func (g depthGauge) mark(c byte) depthGauge {
	switch c {
	case '(', '[':
		return append(g, nesting{})
	case ')', ']':
		for g.top().isCase {
			g = g.close()
		}
		if len(g) > 1 {
			return g.close()
		}
	case ',':
		g.top().endItem()
	case ';':
		if len(g) == 1 {
			g[0] = nesting{}
		}
	}
	return g
}

func (g depthGauge) keyword(word []byte) depthGauge {
	switch n := g.top(); string(word) {
	case "case":
		return append(g, nesting{isCase: true})
	case "end":
		if n.isCase {
			return g.close()
		}
	case "union", "intersect", "except", "join":
		n.chain++
		n.endItem()
	case "between":
		n.betweens++
		n.operators++
	case "and":
		if n.betweens > 0 {
			n.betweens--
		} else {
			n.endItem()
		}
	case "or", "when", "then", "else":
		n.endItem()
	case "not", "is", "isnull", "notnull", "in", "like", "ilike", "similar", "collate", "at", "operator":
		n.operators++
	}
	return g
}

// checkDepth refuses a text whose parse tree could be deeper than maxDepth, or that has more than maxTokens.
func checkDepth(text string) error {
	var (
		room [16]nesting
		buf  [9]byte
	)
	g, s := depthGauge(room[:1]), scanner{text: text}
	for afterDot, tokens := false, 0; ; afterDot, tokens = s.token() == ".", tokens+1 {
		if tokens > maxTokens {
			return pgerr.New(pgerr.ProgramLimitExceeded, "statement has more than %d tokens", maxTokens).
				WithHint("Split it, or send the data by COPY or as an array parameter.")
		}
		switch s.next() {
		case endToken:
			if len(g) == 1 {
				return nil
			}
			g = g.close()
		case operatorToken:
			g.top().operators++
		case markToken:
			g = g.mark(text[s.start])
		case wordToken:
			// Any keyword is a mere name after a dot.
			if !afterDot {
				g = g.keyword(s.keyword(&buf))
			}
		}
		if g.top().depth()+(len(g)-1)*bracketDepth > maxDepth {
			return tooComplex()
		}
	}
}

func tooComplex() *pgerr.Error {
	return pgerr.New(pgerr.StatementTooComplex, "statement is nested too deeply").
		WithHint("Use a flat form, such as IN, VALUES or an array, or split the statement.")
}
