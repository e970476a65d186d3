// Package expand lets a gateway bind what its upstream has defined around mirrored
// tables: views, row security, column grants and SQL functions. It does no I/O.
//
// All that it knows of the upstream is the values of some SQL expressions, which a client's
// own session has given under one snapshot. Binding asks for them as it meets each name:
//
//	bind SELECT … FROM live_shops    wants the relations named live_shops
//	fetch that, and bind again       wants the view's query, and the role's right to it
//	fetch all three, and bind again  wants the relations named shops, and so on
//
// A binding then assumes the values that it used. They are part of its question, so each
// search finds out, in the session and at the moment, whether they still hold. A costly
// value, such as a view's text, is not asked again: a cheap stamp of its catalog rows is.
//
// Every name in these expressions has its schema, as a role may put its own functions,
// operators and tables on the path.
package expand

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/sql"
)

// Values has the text of each expression that has been fetched, or "" for NULL. It is immutable.
type Values map[string]string

// Query returns the one that fetches a row with the values of some expressions.
func Query(expressions []string) string {
	return "/* pgknn */ SELECT " + strings.Join(expressions, ", ")
}

// errWanted ends a binding that lacks a value.
var errWanted = pgerr.New(pgerr.ObjectNotInPrerequisiteState, "a definition has yet to be read")

// Expansion is one attempt to bind a statement.
type Expansion struct {
	view    *mirror.View
	catalog *catalog.Catalog
	facts   *policy.Facts
	values  Values

	// used has the expressions that it has asked for. Those that are to be assumed are true.
	used map[string]bool
	// accesses are the uses of relations, whose rights are checked once the columns are known.
	accesses []access
	// required has the functions that stored queries call, and opened those that were put in place.
	required, opened []uint32
	// views are the upstream's OIDs of the views. Each has firstViewOID and its position here.
	views []uint32
	// schemas are those on the paths that functions set.
	schemas []string
	refusal policy.Reason
}

// firstViewOID is far above those of the mirror's tables.
const firstViewOID = 3 << 30

// New starts an attempt for a session, on a version of the mirror.
func New(version mirror.Version, facts *policy.Facts, values Values) *Expansion {
	return &Expansion{view: version.View, catalog: version.Snapshot.Catalog(), facts: facts, values: values, used: map[string]bool{}}
}

// Namespace returns that of the statement's own text.
func (x *Expansion) Namespace() sql.Namespace {
	role := x.facts.Role
	return &namespace{Expansion: x, path: x.facts.Path, callerPath: x.facts.Path, user: role, checker: role}
}

// Wanted returns every expression that the attempt has asked for, if it lacked any. Otherwise it returns nil.
func (x *Expansion) Wanted() []string {
	if !x.lacks() {
		return nil
	}
	return slices.Sorted(maps.Keys(x.used))
}

func (x *Expansion) lacks() bool {
	for expression := range x.used {
		if _, known := x.values[expression]; !known {
			return true
		}
	}
	return false
}

// assume returns a value that each search is to ask for again. It is "" until it has been fetched.
func (x *Expansion) assume(expression string) string {
	x.used[expression] = true
	return x.values[expression]
}

// detail returns a value that cannot change unless one that is assumed does.
func (x *Expansion) detail(expression string) string {
	x.used[expression] = false
	return x.values[expression]
}

// decode reads a value that is JSON, or fails if any value is still wanted.
func decode[T any](x *Expansion, text string) (value T, err error) {
	if x.lacks() {
		return value, errWanted
	}
	if text != "" {
		err = json.Unmarshal([]byte(text), &value)
	}
	return value, err
}

// refuse records why the statement must go upstream, and returns an error that ends its binding.
func (x *Expansion) refuse(cause policy.Cause, subject string) error {
	if x.lacks() {
		return errWanted
	}
	x.refusal = policy.Reason{Cause: cause, Subject: subject}
	return pgerr.New(pgerr.FeatureNotSupported, "%s", x.refusal)
}

// Refusal returns why a binding has failed, if that was for something that the upstream has defined.
func (x *Expansion) Refusal() policy.Reason { return x.refusal }

// Finish checks the rights and the names of a statement that has been bound, and returns what the binding rests on.
func (x *Expansion) Finish(named sql.Named) (*policy.Assumptions, error) {
	ambiguous := slices.ContainsFunc(named.Types, x.isAmbiguous)
	lacking := ""
	for _, a := range x.accesses {
		if !x.mayRead(a) {
			lacking = a.Relation.Name
		}
	}
	switch {
	case lacking != "":
		return nil, x.refuse(policy.NoRight, lacking)
	case ambiguous:
		return nil, x.refuse(policy.HiddenType, "")
	case x.lacks():
		return nil, errWanted
	case slices.ContainsFunc(x.required, func(oid uint32) bool { return !slices.Contains(x.opened, oid) }):
		return nil, x.refuse(policy.UnknownSQL, "")
	}
	assumed := &policy.Assumptions{Values: map[string]string{}, Schemas: x.schemas}
	for expression, isAssumed := range x.used {
		if isAssumed {
			assumed.Values[expression] = x.values[expression]
		}
	}
	return assumed, nil
}

// ViewOID returns the upstream's OID for that of a view in the binding, or 0.
func (x *Expansion) ViewOID(oid uint32) uint32 {
	if oid < firstViewOID {
		return 0
	}
	return x.views[oid-firstViewOID]
}
