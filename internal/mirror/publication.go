package mirror

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/types"
)

// A table in a publication cannot be updated without a replica identity. So the mirror's own
// publication has a table only while that is being loaded or followed, and is safe to publish.
// It lasts only as long as the stream: see guard.

// ownPrefix starts the name of a slot or a publication that a mirror has made.
const ownPrefix = "pgknn_mirror_"

func newName() string { return ownPrefix + strings.ToLower(rand.Text()) }

// The first versions whose publications can have schemas, and generated columns.
const schemasVersion, generatedVersion = 15_00_00, 18_00_00

// publication returns the name of the one that is followed, or "".
func (l *link) publication() string { return cmp.Or(l.config.Publication, l.ownPublication) }

// publication is what one sends. It is zero if there is none.
type publication struct {
	Version string
	// Whole says that it sends every kind of change.
	Whole, AllTables, ViaRoot, Generated bool
	// These have a version for each member's OID, which is "" if only some rows or columns are sent.
	Tables, Schemas map[uint32]string
}

func (l *link) readPublication(ctx context.Context, conn *pgx.Conn) (p publication, err error) {
	if l.publication() == "" {
		return p, nil
	}
	schemas := "NULL"
	if l.version >= schemasVersion {
		schemas = "SELECT json_object_agg(pnnspid, xmin::text) FROM pg_publication_namespace WHERE pnpubid = p.oid"
	}
	err = conn.QueryRow(ctx, `SELECT json_build_object('version', xmin::text,
		'whole', pubinsert AND pubupdate AND pubdelete AND pubtruncate,
		'allTables', puballtables, 'viaRoot', pubviaroot,
		'generated', to_jsonb(p) ->> 'pubgencols' = 's', 'schemas', (`+schemas+`),
		'tables', (SELECT json_object_agg(prrelid,
				CASE WHEN coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NULL
				THEN xmin::text ELSE '' END)
			FROM pg_publication_rel r WHERE prpubid = p.oid))
		FROM pg_publication p WHERE pubname = $1`, l.publication()).Scan(&p)
	if errors.Is(err, pgx.ErrNoRows) {
		return p, nil
	}
	return p, err
}

// route returns "" unless p sends every change to a table as it is. Otherwise it returns
// a text that changes if the table leaves p, however briefly.
func (p *publication) route(d *definition) string {
	partitions := len(d.Lineage) > 1 || d.Kind == "p"
	if !p.Whole || d.OID == 0 || (p.ViaRoot && partitions) {
		return ""
	}
	route, filtered := p.Version, false
	member := func(r relation) bool {
		version, asTable := p.Tables[r.OID]
		inSchema, asSchema := p.Schemas[r.Schema]
		filtered = filtered || (asTable && version == "")
		if asTable {
			route += " " + version
		}
		if asSchema {
			route += " " + inSchema + " " + r.Moved
		}
		return asTable || asSchema
	}
	all := p.AllTables || slices.ContainsFunc(d.Lineage, member)
	tree := map[uint32]part{}
	for _, node := range d.Tree {
		tree[node.OID] = node
	}
	for i := 0; i < len(d.Parts) && !all; i++ {
		node := d.Parts[i]
		for !member(node.relation) {
			if node.Parent == 0 {
				return ""
			}
			node = tree[node.Parent]
		}
	}
	if filtered {
		return ""
	}
	return route
}

// publicationProblem returns the reason why a table is not published and cannot be, or nil.
func (l *link) publicationProblem(d *definition) error {
	isVirtual := func(c columnDefinition) bool { return c.Generated == virtual }
	switch own := l.config.Publication == ""; {
	case !own && d.published == "":
		return refusal("It must exist, and publish every operation on the table, "+
			"with no row filter, column list or publish_via_partition_root.",
			"publication %s does not send all of table %v", types.QuoteName(l.config.Publication), d.name)
	case own && slices.ContainsFunc(d.Columns, isVirtual):
		return refusal("Make the column STORED, or publish the table yourself and give --publication. "+orRefresh,
			"table %v has a virtual generated column, so publishing it could make its updates and migrations fail",
			d.name)
	case own && !d.Owned:
		return refusal(l.ownershipHint(d.name.String()), "role %s does not own table %v",
			types.QuoteName(l.conn.User), d.name)
	}
	return nil
}

func (l *link) ownershipHint(tables ...string) string {
	return fmt.Sprintf("Role %s must own the tables and have CREATE on the database. "+
		"Or let their owner run CREATE PUBLICATION pgknn FOR TABLE %s, and give --publication pgknn.",
		types.QuoteName(l.conn.User), strings.Join(tables, ", "))
}

// claimSQL takes the advisory lock that says that the publication with that name is in use.
// The connection that streams it holds that.
func claimSQL(name string) string { return "pg_try_advisory_lock(hashtextextended(" + name + ", 0))" }

// createPublication makes an empty one, after it has dropped any that this role's mirrors have left.
func (r *replication) createPublication(ctx context.Context) error {
	return r.publisher.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		rows, _ := conn.Query(ctx, `SELECT pubname FROM pg_publication
			WHERE CASE WHEN starts_with(pubname, $1) AND pg_has_role(pubowner, 'USAGE')
			THEN pubname = $2 OR `+claimSQL("pubname")+` END`,
			ownPrefix, r.ownPublication)
		unused, err := pgx.CollectRows(rows, pgx.RowTo[string])
		if err != nil {
			return err
		}
		script := "SELECT pg_advisory_unlock_all();"
		for _, name := range unused {
			script += "DROP PUBLICATION IF EXISTS " + pgx.Identifier{name}.Sanitize() + ";"
		}
		script += "CREATE PUBLICATION " + r.ownPublication
		if r.version >= generatedVersion {
			// Without this, a table with REPLICA IDENTITY FULL and such a column could not be updated.
			script += " WITH (publish_generated_columns = stored)"
		}
		_, err = conn.Exec(ctx, script)
		return denied(err, "%s", r.ownershipHint(r.config.Tables...))
	})
}

// guard leaves a session upstream that drops the publication once the stream's connection has
// gone, even if this process is killed. It commits between its looks, so it holds no snapshot for
// long. guard returns when that session has ended, or ctx has.
func (r *replication) guard(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, fmt.Sprintf(`DO $$ BEGIN -- pgknn: removes the publication when its gateway has gone
		WHILE NOT %s LOOP PERFORM pg_sleep(0.1); COMMIT; END LOOP;
		DROP PUBLICATION IF EXISTS %s; END $$`, claimSQL(literal(r.ownPublication)), r.ownPublication))
	return err
}

// wants reports whether a table should be in the mirror's own publication.
func (r *replication) wants(oid uint32) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.entries, func(e *entry) bool {
		if e.def == nil || e.def.OID != oid {
			return false
		}
		// A copy that is being followed needs none of the rights that it took to load.
		following := e.attempt != nil && e.attempt.def.fingerprint == e.def.fingerprint
		return following || (e.def.problem == nil && r.publishing[e])
	})
}

// addTable puts a table in the mirror's own publication.
//
// Before the minor releases of May 2025, a transaction that had written to the table by then
// made the stream go on omitting it. So once those have ended, the table is added afresh.
func (r *replication) addTable(ctx context.Context, d *definition) error {
	for range 2 {
		if err := r.awaitWriters(ctx, d); err != nil {
			return err
		}
		err := r.publisher.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			members, err := r.members(ctx, conn)
			if err != nil {
				return err
			}
			if !r.wants(d.OID) {
				return errChanged
			}
			script := fmt.Sprintf("ALTER PUBLICATION %s ADD TABLE ONLY %s", r.ownPublication, d.name.quoted())
			if name, found := members[d.OID]; found {
				script = r.removalSQL(name) + ";" + script
			}
			_, err = conn.Exec(ctx, script)
			return denied(err, "%s", r.ownershipHint(r.config.Tables...))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *replication) removalSQL(table string) string {
	return fmt.Sprintf("ALTER PUBLICATION %s DROP TABLE ONLY %s", r.ownPublication, table)
}

// members returns the present names of the tables in the mirror's own publication, by OID.
func (r *replication) members(ctx context.Context, conn *pgx.Conn) (members map[uint32]string, err error) {
	err = conn.QueryRow(ctx, `SELECT json_object_agg(prrelid, prrelid::regclass::text)
		FROM pg_publication_rel WHERE prpubid = (SELECT oid FROM pg_publication WHERE pubname = $1)`,
		r.ownPublication).Scan(&members)
	return members, err
}

// prune takes tables out of the mirror's own publication as soon as they are not wanted, until ctx ends.
func (r *replication) prune(ctx context.Context) error {
	for {
		select {
		case <-r.tablesChanged:
		case <-ctx.Done():
			return ctx.Err()
		}
		err := r.publisher.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			members, err := r.members(ctx, conn)
			for oid, name := range members {
				if !r.wants(oid) {
					_, failed := conn.Exec(ctx, r.removalSQL(name))
					err = errors.Join(err, failed)
				}
			}
			return err
		})
		switch {
		case hasCode(err, insufficientPrivilege):
			return denied(err, "%s", r.ownershipHint(r.config.Tables...)) // the whole publication goes, then
		case err != nil:
			r.tablesChanged.send()
			sleep(ctx, 100*time.Millisecond)
		}
	}
}

// releasePatience bounds the wait of AwaitRelease, which checks at intervals of releasePause.
const releasePatience, releasePause = 5 * time.Second, 2 * time.Millisecond

// AwaitRelease waits until the mirror's own publication has no table that has lost its
// replica identity. Until then the upstream refuses to update that table.
func (m *Mirror) AwaitRelease() {
	if m.config.Publication != "" || m.config.Refresh > 0 || len(m.entries) == 0 || m.View().Server == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), releasePatience)
	defer cancel()
	for m.awaitCheck(ctx) == nil && m.publishesUnfitTable() {
		sleep(ctx, releasePause)
	}
}

func (m *Mirror) publishesUnfitTable() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.ContainsFunc(m.entries, func(e *entry) bool {
		return e.def != nil && e.def.published != "" && e.def.streamProblem() != nil
	})
}
