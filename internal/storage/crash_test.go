package storage

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var crashes = flag.Int("crashes", 10, "how many power cuts TestPowerCut simulates")

const clients = 4

// ledger is a load in which each client's nth transaction sets the client's count
// to n, and logs some rows in another table. So a lost or partial commit shows.
type ledger struct {
	db           *DB
	acknowledged [clients]atomic.Int64
	padding      int // bytes in each row of the log
}

func newLedger(t *testing.T, opts Options) *ledger {
	l := &ledger{db: open(t, opts), padding: 20}
	create(t, l.db, keyedTable("counts", col("n", types.Int8)), keyedTable("log", col("padding", types.Text), col("geom", types.Geometry)))
	s := l.db.NewSession()
	for c := range clients {
		must(t, end(s, insert(s, "counts", row{number(c), number(0)})))
	}
	return l
}

// entries returns the keys that a client's nth transaction logs: at times enough for a block.
func entries(client, n int) (keys []int) {
	for i := range 1 + count(n%16 == 0)*blockRows/4 {
		keys = append(keys, (n*clients+client)*blockRows+i)
	}
	return keys
}

func (l *ledger) commit(client int) error {
	s, n := l.db.NewSession(), int(l.acknowledged[client].Load())+1
	padding := types.NewStr(strings.Repeat("x", l.padding))
	rows := convert(entries(client, n), func(key int) row { return row{number(key), padding, point(float64(key), 1)} })
	err := end(s, cmp.Or(update(s, "counts", client, 1, number(n)), insert(s, "log", rows...)))
	if err == nil {
		l.acknowledged[client].Add(1)
	}
	return err
}

// run has every client commit until stop is called.
func (l *ledger) run(t *testing.T) (stop func()) {
	var wg sync.WaitGroup
	var stopped atomic.Bool
	for c := range clients {
		wg.Go(func() {
			for !stopped.Load() {
				if err := l.commit(c); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	stop = func() { stopped.Store(true); wg.Wait() }
	t.Cleanup(stop)
	return stop
}

func (l *ledger) counts() (counts [clients]int64) {
	for c := range counts {
		counts[c] = l.acknowledged[c].Load()
	}
	return counts
}

// audit verifies that db has only whole transactions, and for each client from fewest to most.
func audit(t *testing.T, db *DB, fewest, most [clients]int64) (counts [clients]int64) {
	t.Helper()
	log, logged := latest(db, "log"), 0
	for c, r := range rowsOf(latest(db, "counts")) {
		if counts[c] = r[1].Int(); counts[c] < fewest[c] || counts[c] > most[c] {
			t.Fatalf("client %d has %d commits, want from %d to %d", c, counts[c], fewest[c], most[c])
		}
		for n := range int(counts[c]) {
			for _, key := range entries(c, n+1) {
				logged++
				if len(byPrimaryKey(log, number(key))) != 1 {
					t.Fatalf("commit %d of client %d lacks a row", n+1, c)
				}
			}
		}
	}
	if log.Len() != logged {
		t.Fatalf("the log has %d rows, and the commits account for %d", log.Len(), logged)
	}
	return counts
}

// TestPowerCut loses all or some of the data that was not synced, and goes on from what is left.
func TestPowerCut(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var fs *vfs.MemFS
	var l *ledger
	for i := range *crashes {
		if i%10 == 0 {
			fs = vfs.NewCrashableMem()
			l = newLedger(t, Options{Dir: "data", fs: fs})
		}
		l.padding = []int{20, 20, 3000}[i%3] // enough to fill the log and start another
		stop := l.run(t)
		time.Sleep(time.Duration(rng.IntN(30_000)) * time.Microsecond)
		fewest := l.counts()
		fs = fs.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: i % 4 * 30, RNG: rng})
		stop()
		must(t, l.db.Close())
		l.db = open(t, Options{Dir: "data", fs: fs})
		for c, n := range audit(t, l.db, fewest, l.counts()) {
			l.acknowledged[c].Store(n)
		}
	}
}

// faultyDisk fails every operation of some kinds once a number of them have passed.
type faultyDisk struct {
	kinds func(errorfs.OpKind) bool
	err   error
	left  atomic.Int64
}

func (d *faultyDisk) over(fs vfs.FS) vfs.FS {
	d.mend()
	return errorfs.Wrap(fs, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if d.kinds(op.Kind) && d.left.Add(-1) < 0 {
			return d.err
		}
		return nil
	}))
}

func (d *faultyDisk) mend() { d.left.Store(1 << 60) }

func takesSpace(k errorfs.OpKind) bool {
	return k == errorfs.OpCreate || k == errorfs.OpFileWrite || k == errorfs.OpFileWriteAt || k == errorfs.OpMkdirAll
}

func isSync(k errorfs.OpKind) bool { return k == errorfs.OpFileSync || k == errorfs.OpFileSyncData }

// untilRefused has every client commit until it is refused with that code.
func (l *ledger) untilRefused(t *testing.T, code pgerr.Code) {
	var wg sync.WaitGroup
	var errs [clients]error
	for c := range clients {
		wg.Go(func() {
			for errs[c] == nil {
				errs[c] = l.commit(c)
			}
		})
	}
	wg.Wait()
	for _, err := range errs {
		wantCode(t, err, code)
	}
}

// TestFullDisk fills the disk at each step of opening the store, logging and flushing.
func TestFullDisk(t *testing.T) {
	for steps := range 30 {
		t.Run(fmt.Sprint(steps), func(t *testing.T) {
			fs, disk := vfs.NewCrashableMem(), &faultyDisk{kinds: takesSpace, err: syscall.ENOSPC}
			opts := Options{Dir: "data", fs: disk.over(fs)}
			l := newLedger(t, opts)
			if steps%2 == 0 {
				must(t, l.db.Close())
				l.db = open(t, opts)
			}
			l.padding = 50_000
			disk.left.Store(int64(steps))
			l.untilRefused(t, pgerr.DiskFull)
			audit(t, l.db, l.counts(), l.counts())
			audit(t, open(t, Options{Dir: "data", fs: fs.CrashClone(vfs.CrashCloneCfg{})}), l.counts(), l.counts())

			disk.mend()
			must(t, l.commit(0))
			must(t, l.db.Close())
			audit(t, open(t, opts), l.counts(), l.counts())
		})
	}
}

func TestFailedSyncEndsWriting(t *testing.T) {
	fs, disk := vfs.NewMem(), &faultyDisk{kinds: isSync, err: syscall.EIO}
	l := newLedger(t, Options{Dir: "data", fs: disk.over(fs)})
	disk.left.Store(5)
	l.untilRefused(t, pgerr.IOError)
	disk.mend()
	wantCode(t, l.commit(0), pgerr.IOError)
	audit(t, l.db, l.counts(), l.counts())

	must(t, l.db.Close())
	most := l.counts()
	for c := range most {
		most[c]++
	}
	audit(t, open(t, Options{Dir: "data", fs: fs}), l.counts(), most)
}

func TestPanicInEncodingFailsOnlyItsCommit(t *testing.T) {
	faulty := *types.Int8
	faulty.AppendBinary = func([]byte, types.Value) []byte { panic("no binary form") }
	for _, n := range []int{1, 32 * blockRows} {
		opts := Options{Dir: "data", fs: vfs.NewMem()}
		l := newLedger(t, opts)
		create(t, l.db, keyedTable("faulty", col("n", &faulty)))
		rows := make([]row, n)
		for i := range rows {
			rows[i] = row{number(i), number(i)}
		}
		s := l.db.NewSession()
		wantCode(t, end(s, insert(s, "faulty", rows...)), pgerr.InternalError)
		must(t, l.commit(0))
		must(t, l.db.Close())
		audit(t, open(t, opts), l.counts(), l.counts())
	}
}

func TestInterruptedCreationIsFinished(t *testing.T) {
	for steps := int64(0); ; steps++ {
		fs, disk := vfs.NewMem(), &faultyDisk{kinds: takesSpace, err: syscall.ENOSPC}
		opts := Options{Dir: "data", fs: disk.over(fs)}
		disk.left.Store(steps)
		db, err := Open(opts)
		if err == nil {
			must(t, db.Close())
			return
		}
		wantCode(t, err, pgerr.DiskFull)
		disk.mend()
		create(t, open(t, opts), keyedTable("t"))
	}
}
