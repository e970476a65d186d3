package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// shareTolerance is how far a shard's memory may be from its share of one server's.
const shareTolerance = 0.2

// fewestJudged is the number of points from which that is checked. Below it, the few megabytes of an empty server count.
const fewestJudged = 4_000_000

// report prints the tables, and fails if a shard held or sent more than it should. The
// first column is PostGIS's, and the second that of one shard.
func (b *bench) report(columns []*column) (err error) {
	heading := func(title string) {
		fmt.Printf("\n| %s | PostGIS | 1 shard | 2 shards | 4 shards |\n|---|---|---|---|---|\n", title)
	}
	row := func(title string, cell func(*column) string) {
		cells := []string{title}
		for _, c := range columns {
			cells = append(cells, cell(c))
		}
		fmt.Println("|", strings.Join(cells, " | "), "|")
	}
	ofShards := func(cell func(*column) string) func(*column) string {
		return func(c *column) string {
			if c.shards == 0 {
				return ""
			}
			return cell(c)
		}
	}

	fmt.Printf("%d points, PostgreSQL %s\n", b.n, b.hub.PgConn().ParameterStatus("server_version"))
	heading("Memory")
	row("The largest live heap; PostGIS's table and indexes", func(c *column) string { return megabytes(slices.Max(c.live)) })
	row("That, as a part of an even share", ofShards(func(c *column) string {
		share := columns[1].live[0] / float64(c.shards)
		uneven := slices.ContainsFunc(c.live, func(live float64) bool { return math.Abs(live/share-1) > shareTolerance })
		if uneven && b.n >= fewestJudged {
			err = errors.Join(err, fmt.Errorf("%d shards hold %.0f bytes, and a share is %.0f", c.shards, c.live, share))
		}
		return fmt.Sprintf("%.0f%%", 100*slices.Max(c.live)/share)
	}))
	row("Bytes a row, of all together", func(c *column) string {
		var sum float64
		for _, live := range c.live {
			sum += live
		}
		return fmt.Sprintf("%.1f", sum/float64(b.n))
	})
	row("The largest resident size", ofShards(func(c *column) string { return megabytes(c.resident) }))

	heading("The most rows from one shard")
	for i, s := range searches {
		row(s.title, ofShards(func(c *column) string {
			if s.bounded && c.moved[i] > fetchSize {
				err = errors.Join(err, fmt.Errorf("%s: one of %d shards sent %d rows", s.title, c.shards, c.moved[i]))
			}
			return fmt.Sprint(c.moved[i])
		}))
	}
	heading("PostgreSQL's processor time, ms")
	for i, s := range searches {
		row(s.title, func(c *column) string { return milliseconds(c.timings[i].processor) })
	}
	heading("Median latency, ms")
	for i, s := range searches {
		row(s.title, func(c *column) string { return milliseconds(c.timings[i].median) })
	}
	return err
}

func megabytes(bytes float64) string { return fmt.Sprintf("%.0f MB", bytes/1e6) }

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.2f", 1000*d.Seconds()) }
