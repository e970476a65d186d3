package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// Difference returns why a session's upstream might read other tables, apply other
// functions or rules, print the result in another way, or refuse the statement. own
// marks one with pgknn's functions. The result is the same while the Facts and the view's definitions are.
func (n *Needs) Difference(own bool, f *Facts, view *mirror.View) Reason {
	if n.Refusal.Exists() || n.OnlyLists() {
		return n.Refusal
	}
	if view.Dialect == nil {
		return Reason{Cause: MirrorLoading}
	}
	if reason := n.tablesDiffer(f, view); reason.Exists() {
		return reason
	}
	return cmp.Or(n.namesDiffer(own, f, view), n.functionsDiffer(f, view.Dialect),
		n.columnsDiffer(view), n.typesDiffer(view), n.formatsDiffer(own, f, view))
}

func (n *Needs) tablesDiffer(f *Facts, view *mirror.View) Reason {
	if n.Assumes != nil && !maps.Equal(n.Assumes.Values, f.values) {
		return Reason{Cause: DefinitionChanged}
	}
	for _, local := range n.Tables {
		t := view.Table(local.OID)
		if t == nil {
			return Reason{Cause: MirrorLoading}
		}
		if n.groupsByKey && !t.KeyIsPrimary {
			return Reason{NoPrimaryKey, t.Name}
		}
		// A table whose schema is not on the path has been named with it.
		switch may := f.Tables[t.OID]; {
		case n.Assumes != nil:
		case !may.Visible && slices.Contains(f.Path, t.Schema):
			return Reason{HiddenTable, t.Name}
		case !may.Usage || !may.Select:
			return Reason{NoRight, t.Name}
		case may.RowSecurity:
			return Reason{Cause: RowSecurity}
		}
	}
	return Reason{}
}

func (n *Needs) namesDiffer(own bool, f *Facts, view *mirror.View) Reason {
	switch {
	case f.oddSyntax:
		return Reason{Cause: SyntaxSetting}
	case !f.catalogFirst:
		return Reason{Cause: CatalogNotFirst}
	case !f.typesVisible:
		return Reason{Cause: HiddenType}
	case n.shapes && !own && (!f.usable[view.PostGIS] || (slices.Contains(f.Path, view.PostGIS) && !f.postGISVisible)):
		return Reason{Cause: NoPostGIS}
	case n.readsWholeRow && !own && slices.ContainsFunc(n.result, isRow):
		return Reason{Cause: WholeRow}
	}
	for _, t := range n.namedShapes {
		if view.TypeOIDs[t] == 0 && !own { // such as cube, whose name the question cannot vouch for
			return Reason{UnknownType, t.Name}
		}
	}
	return Reason{}
}

func (n *Needs) functionsDiffer(f *Facts, d *mirror.Dialect) Reason {
	path := f.Path
	if n.Assumes != nil {
		path = slices.Concat(path, n.Assumes.Schemas)
	}
	for _, call := range n.Calls {
		if call.LacksPROJ() {
			return Reason{NoPROJ, call.Name}
		}
		if !call.Own && !call.ReadsSetting && !call.AgreesWith(&d.Upstream) {
			return Reason{FunctionDiffers, call.Name}
		}
		if name, found := d.Rival(call, path); found {
			return Reason{RivalFunction, name}
		}
	}
	for _, cast := range d.Casts {
		if slices.Contains(n.casts, cast) {
			return Reason{RivalCast, cast.From + " to " + cast.To}
		}
	}
	for _, cast := range d.ImplicitCasts {
		if slices.ContainsFunc(n.Calls, cast.MayDivert) {
			return Reason{RivalCast, cast.From + " to " + cast.To}
		}
	}
	return Reason{}
}

func (n *Needs) columnsDiffer(view *mirror.View) Reason {
	ownCollation := false
	for _, read := range n.columns {
		column := view.Table(read.table.OID).Columns[read.position]
		if column.Missing != "" {
			return Reason{MissingColumn, read.table.Columns[read.position].Name}
		}
		ownCollation = ownCollation || column.OwnCollation
	}
	switch {
	case view.Dialect.Encoding != "UTF8":
		return Reason{Cause: Encoding}
	case n.ordersText && n.collated(view):
		return Reason{Cause: Collation}
	case n.mixesCollations(view):
		return Reason{Cause: MixedCollations}
	case n.Depends&function.OnLetters != 0 && ownCollation:
		return Reason{Cause: Locale}
	}
	return Reason{}
}

func (n *Needs) formatsDiffer(own bool, f *Facts, view *mirror.View) Reason {
	// The mirror holds an opaque type's text as it is under the default settings and UTC.
	holdsText := slices.ContainsFunc(n.result, func(t *types.Type) bool { return isOpaque(t) && !isEnum(view, t) })
	switch {
	case n.timesDiffer(own, holdsText, f),
		(n.bytes || holdsText) && f.oddBytes,
		holdsText && (f.FloatDigits <= 0 || !f.utc):
		return Reason{Cause: FormatSetting}
	}
	return Reason{}
}

// Run is what a client gives for one run of a statement.
type Run struct {
	// Own marks a statement with pgknn's functions. Any other reads its dates under Facts.Lacks.
	Own bool
	// Explain marks an EXPLAIN. SharesClock says that it reads now(), in an implicit
	// transaction that the upstream has not begun and that may have more statements.
	Explain, SharesClock        bool
	Text                        string
	ParamTypes                  []*types.Type
	Params                      [][]byte
	ParamFormats, ResultFormats wire.Formats
}

// RunDiffers returns why one run of a statement must go upstream, although others need not.
func (n *Needs) RunDiffers(r *Run, view *mirror.View) Reason {
	switch {
	case len(r.Params) != len(r.ParamTypes), len(r.ResultFormats) > 1 && len(r.ResultFormats) != len(n.result):
		return Reason{Cause: WrongParameters}
	case !sharesFormats(view, r.ParamFormats, r.ParamTypes), !sharesFormats(view, r.ResultFormats, n.result):
		return Reason{Cause: BinaryForm}
	case r.Own && n.times && (namesMoment(r.Text) || slices.ContainsFunc(r.Params, namesMoment)):
		return Reason{Cause: ReadsClock}
	case r.SharesClock:
		return Reason{Cause: SharedClock}
	case r.Explain && n.Assumes != nil:
		return Reason{Cause: PlanWouldTell}
	}
	return Reason{}
}

func sharesFormats(view *mirror.View, formats wire.Formats, of []*types.Type) bool {
	for i := 0; len(formats) > 0 && i < len(of); i++ {
		if formats.Binary(i) && !sharesBinary(view, of[i]) {
			return false
		}
	}
	return true
}

// momentWords are the inputs of a time that read the clock. The upstream reads those
// in a statement's text when it is prepared, which may be long before it runs.
var momentWords = []string{"now", "today", "tomorrow", "yesterday"}

// namesMoment reports whether a text has one of momentWords, other than as a part of a name or as a call.
func namesMoment[T string | []byte](text T) bool {
	isLetter := func(i int) bool { return i < len(text) && text[i]|0x20 >= 'a' && text[i]|0x20 <= 'z' }
	for start := 0; start < len(text); start++ {
		end := start
		for isLetter(end) {
			end++
		}
		isCall := end < len(text) && text[end] == '('
		for _, word := range momentWords {
			if len(word) == end-start && !isCall && strings.EqualFold(string(text[start:end]), word) {
				return true
			}
		}
		start = end
	}
	return false
}
