//go:build !linux

package memory

import "errors"

// dataLimit fails, since only Linux applies ulimit -d to a Go heap.
func dataLimit() (uint64, error) { return 0, errors.ErrUnsupported }

func mappedData() int64 { return 0 }
