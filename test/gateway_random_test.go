package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/jackc/pgproto3/v2"

	"github.com/pgknn/pgknn/internal/pgtest"
)

var gatewaySessions = flag.Int("gateway-sessions", 40, "how many sessions TestGatewayRandomMessages runs")

// Random batches of messages must get the same replies through a gateway as from
// PostGIS, which is sent each call of KNN() as ORDER BY and LIMIT.
func TestGatewayRandomMessages(t *testing.T) {
	const (
		plain = "SELECT id FROM pins ORDER BY at <-> point(4.2, 0) LIMIT 3"
		own   = "SELECT id FROM KNN('pins', point(4.2, 0), 3)"
	)
	direct := pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, direct), createPins)
	g := startGateway(t, createPins, "--mirror=pins", patientBound)
	for seed := range uint64(*gatewaySessions) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 7))
			pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
			text := func() string {
				return pick(plain, plain, own, own, strings.Replace(plain, "4.2", "8.2", 1), "BEGIN", "COMMIT", "ROLLBACK", "SELECT 1",
					"SELECT 1 / (random() * 0)::int", pick("SAVEPOINT a", "ROLLBACK TO a", "DEALLOCATE ALL", "nonsense", "SELECT txid_current() > 0"))
			}
			through, around := dialProtocol(t, g.url), dialProtocol(t, direct)
			failed := false
			for range 60 {
				var lines []string
				for range random.IntN(4) {
					statement, portal := pick("", "", "a", "b"), pick("", "", "", "p")
					parse, bind, execute := "Parse "+statement+"|"+text(), "Bind "+portal+"|"+statement, "Execute "+portal+"|"+pick("0", "0", "2")
					if portal != "" { // the gateway does not know the names of the upstream's portals
						bind = "Close P p\n" + bind
					}
					if failed { // running a portal that has failed can crash PostgreSQL 15
						lines = append(lines, strings.Split(pick(parse+"\n", "")+bind+"\n"+execute, "\n")...)
						continue
					}
					lines = append(lines, strings.Split(pick(parse, parse+"\n"+bind+"\n"+execute, parse+"\n"+bind+"\n"+execute, bind+"\n"+execute, bind, execute,
						pick("Describe S "+statement, "Describe P "+portal, "Close S "+statement, "Close P "+portal, "Flush")), "\n")...)
				}
				if lines = append(lines, "Sync"); len(lines) == 1 {
					lines[0] = "Query " + text()
				}
				send := func(exchange exchanger, knn string) string {
					var messages []pgproto3.FrontendMessage
					for _, line := range lines {
						kind, fields, _ := strings.Cut(strings.Replace(line, own, knn, 1), " ")
						messages = append(messages, scriptMessage(t, kind, fields))
					}
					return exchange(t, messages, "ReadyForQuery", 1, false)
				}
				t.Log(strings.Join(lines, "; "))
				want := send(around, plain)
				t.Logf("want %q", want)
				failed = strings.HasSuffix(want, "ReadyForQuery E\n")
				if got := send(through, own); got != want {
					t.Fatalf("got  %q", got)
				}
			}
		})
	}
	if g.ranHere() == 0 {
		t.Error("nothing ran in the gateway")
	}
}
