package load

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/rivo/uniseg"
)

// progress shows, on one line of a terminal, how far a pass over a file has come.
// A nil one shows nothing.
type progress struct {
	terminal    io.Writer
	label       string
	read, size  int64
	lastPercent int
}

// progress returns nil where there is no terminal or no wait.
func (in *input) progress(verb string) *progress {
	if in.options.Progress == nil || in.size < 1<<20 {
		return nil
	}
	return &progress{terminal: in.options.Progress, label: verb + " " + filepath.Base(in.path), size: in.size, lastPercent: -1}
}

// Write counts bytes of the file as read.
func (p *progress) Write(data []byte) (int, error) {
	p.read += int64(len(data))
	p.show(p.read, p.size)
	return len(data), nil
}

func (p *progress) show(done, total int64) {
	if p == nil {
		return
	}
	if percent := int(100 * done / max(total, done, 1)); percent != p.lastPercent {
		p.lastPercent = percent
		fmt.Fprintf(p.terminal, "\r%s %3d%%", p.label, percent)
	}
}

func (p *progress) clear() {
	if p != nil {
		fmt.Fprintf(p.terminal, "\r%s\r", strings.Repeat(" ", uniseg.StringWidth(p.label+" 100%")))
	}
}
