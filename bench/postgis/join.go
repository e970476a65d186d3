package main

import (
	"bufio"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/pgknn/pgknn/internal/pointset"
)

//go:embed ckdtree.py
var cKDTreeScript string

// joinTotals checks that every run of a join gives the count and sum that the first did.
type joinTotals struct {
	count int64
	sum   float64
}

func (t *joinTotals) check(got joinTotals) error {
	if t.count == 0 {
		*t = got
	}
	if got.count != t.count || !near(got.sum, t.sum) {
		return fmt.Errorf("the join's count and sum are %v, and were %v", got, *t)
	}
	return nil
}

func (b *bench) join() error {
	return b.each(func(d *dataset) error {
		probes := &dataset{table: d.table + "_probes"}
		r := pointset.Rand(5)
		for range b.probes {
			x, y := d.probe(r)
			probes.xy = append(probes.xy, x, y)
		}
		for _, db := range b.both() {
			if err := b.create(db, probes, probes.copyData()); err != nil {
				return err
			}
			if err := b.exec(db, "ANALYZE "+probes.table); err != nil {
				return err
			}
		}
		var totals joinTotals
		scipy, stop, err := b.startSciPy(d, probes, &totals)
		if err != nil {
			return err
		}
		defer stop()
		query := fmt.Sprintf(`SELECT count(*), sum(n.distance) FROM %s p,
			LATERAL (SELECT t.geom <-> p.geom AS distance FROM %s t ORDER BY t.geom <-> p.geom LIMIT 10) n`, probes.table, d.table)
		servers := b.onBoth(func(db *database) (float64, error) {
			var got joinTotals
			took, err := timed(func() error { return db.QueryRow(b.ctx, query).Scan(&got.count, &got.sum) })
			if err != nil {
				return 0, err
			}
			return took, totals.check(got)
		})
		times, err := b.alternate(scipy, servers[0], servers[1])
		if err == nil {
			b.report(fmt.Sprintf("Join of %s probes, k = 10: %s", grouped(b.probes), d.title), seconds, times[1], times[2], ahead)
			b.report("The same", seconds, times[1], times[0], ahead)
		}
		return err
	}, points, planarCities)
}

// startSciPy returns cKDTree as a contender, and the function that ends its process.
func (b *bench) startSciPy(d, probes *dataset, totals *joinTotals) (_ contender, stop func(), err error) {
	cmd := exec.CommandContext(b.ctx, b.python, "-c", cKDTreeScript)
	for _, set := range []*dataset{d, probes} {
		path := filepath.Join(b.dir, set.table)
		data, _ := binary.Append(nil, binary.NativeEndian, set.xy)
		if err := os.WriteFile(path, data, 0o600); err != nil {
			return contender{}, nil, err
		}
		cmd.Args = append(cmd.Args, path)
	}
	cmd.Stderr = os.Stderr
	in, inErr := cmd.StdinPipe()
	out, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		return contender{}, nil, err
	}
	answers := bufio.NewReader(out)
	measure := func() (took float64, err error) {
		var got joinTotals
		fmt.Fprintln(in)
		if _, err := fmt.Fscanln(answers, &took, &got.count, &got.sum); err != nil {
			return 0, fmt.Errorf("%s gave no answer; does it have SciPy? %w", b.python, err)
		}
		return took, totals.check(got)
	}
	return contender{"cKDTree", measure}, func() {
		_ = in.Close()
		_ = cmd.Wait()
	}, nil
}
