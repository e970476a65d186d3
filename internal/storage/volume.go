package storage

import (
	"math"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// spaceReserve is the free space that new data must leave, for the store to flush its log and for deletes.
	spaceReserve = 16 << 20
	// deadRowBytes is about what the record of a deleted row takes. The reserve grows by that for every second row.
	deadRowBytes = 8
	// ballastBytes is held in a file, and given up to a delete when another program has filled the disk.
	ballastBytes = 8 << 20
	// maxCompaction is the most space that one of the store's compactions is expected to need.
	maxCompaction = 1 << 30
)

// freeSpace returns the bytes that the volume has left, or the most there can be if it does not tell.
func (d *dataDir) freeSpace() int64 {
	usage, err := d.fs.GetDiskUsage(d.path)
	if err != nil {
		return math.MaxInt64
	}
	return int64(min(usage.AvailBytes, math.MaxInt64))
}

// storeBytes returns the size of the store's files.
func (d *dataDir) storeBytes() (bytes int64) {
	names, _ := d.fs.List(d.join(storeDir))
	for _, name := range names {
		if info, err := d.fs.Stat(d.join(storeDir, name)); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}

// A spaceCheck spares a run of small commits a look at the volume for each.
type spaceCheck struct {
	last    time.Time
	written int64 // since then
}

// due counts bytes that are about to be written, and reports whether it is time to look.
func (c *spaceCheck) due(bytes int64) bool {
	c.written += bytes
	if c.written < spaceReserve/16 && time.Since(c.last) < time.Second/10 {
		return false
	}
	*c = spaceCheck{last: time.Now()}
	return true
}

// A volume refuses new data before it joins a group of commits, so that the deletes
// in that group do not fail with it. Only the holder of the writer lock uses it.
type volume struct {
	dir   *dataDir
	check spaceCheck
}

// admit fails unless that many bytes leave the reserve for a database of so many rows.
func (v *volume) admit(bytes, rows int64) error {
	if !v.check.due(bytes) {
		return nil
	}
	// What goes through the log is written twice.
	needed := bytes + bytes/16 + min(bytes, maxBatch)
	if v.dir.freeSpace() < spaceReserve+rows/2*deadRowBytes+needed {
		v.check = spaceCheck{}
		return v.dir.errIO(syscall.ENOSPC)
	}
	return nil
}

// watchSpace is called before a write that adds so many bytes of data, or none. It
// sees to the ballast, and reports whether a compaction could then fill the volume.
func (d *disk) watchSpace(added int64) (tight bool) {
	free := d.freeSpace()
	switch {
	case free == math.MaxInt64:
		return false
	case free < ballastBytes && added == 0:
		_ = d.fs.Remove(d.join(ballastFile))
		d.hasBallast = false
	case free-added >= spaceReserve+ballastBytes && !d.hasBallast:
		d.hasBallast = true
		// A file system that cannot set space aside goes without.
		if f, err := d.fs.OpenReadWrite(d.join(ballastFile), vfs.WriteCategoryUnspecified); err == nil {
			_ = f.Preallocate(0, ballastBytes)
			_ = f.Close()
		}
	}
	spare := free - added - spaceReserve
	return spare < maxCompaction && spare < d.storeBytes()+added
}
