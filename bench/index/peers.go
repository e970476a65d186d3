//go:build unix

package main

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

//go:embed peers/peers.cpp
var peerSource string

// compilePeers returns the path of the peers' program for a dimension.
func compilePeers(dir string, dim int) (string, error) {
	sum := sha256.Sum256([]byte(peerSource))
	program, err := filepath.Abs(filepath.Join(dir, fmt.Sprintf("peers-%d-%x", dim, sum[:4])))
	if err != nil {
		return "", err
	}
	if _, err := os.Stat(program); err == nil {
		return program, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	cmd := exec.Command("g++", "-O3", "-march=native", "-DNDEBUG", "-std=c++17", "-fmax-errors=3",
		fmt.Sprint("-DPOINT_DIM=", dim), "-o", program, "-x", "c++", "-")
	cmd.Stdin = strings.NewReader(peerSource)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("compiling the peers needs g++, libboost-dev and libnanoflann-dev: %w\n%s", err, out)
	}
	return program, nil
}

// A peerProcess is the peers' program, loaded with one data set.
type peerProcess struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	replies  *bufio.Reader
}

func startPeers(set dataSet, scratch string) (*peerProcess, error) {
	program, err := compilePeers(cmp.Or(*keep, scratch), set.space.Dim())
	if err != nil {
		return nil, err
	}
	var paths []string
	for i, coords := range [][]float64{set.points, set.probes} {
		data, err := binary.Append(nil, binary.NativeEndian, coords)
		if err != nil {
			return nil, err
		}
		paths = append(paths, filepath.Join(scratch, strconv.Itoa(i)))
		if err := os.WriteFile(paths[i], data, 0o600); err != nil {
			return nil, err
		}
	}
	p := &peerProcess{cmd: exec.Command(program, paths...)}
	p.cmd.Stderr = os.Stderr
	if p.requests, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	out, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.replies = bufio.NewReader(out)
	return p, p.cmd.Start()
}

// stop ends the program. Any failure of it has already failed a request.
func (p *peerProcess) stop() {
	_ = p.requests.Close()
	_ = p.cmd.Wait()
}

func (p *peerProcess) peers() []contestant {
	var all []contestant
	for _, name := range []string{"boost/8", "boost/16", "boost/32", "nanoflann/10", "nanoflann/32"} {
		all = append(all, peer{p, name})
	}
	return all
}

type peer struct {
	process *peerProcess
	label   string
}

func (p peer) name() string { return p.label }

func (p peer) time(k int) (float64, error) {
	work := "search"
	if k == 0 {
		work = "build"
	}
	reply, err := p.ask(work, k)
	if err != nil {
		return 0, err
	}
	return reply[0], nil
}

func (p peer) answers(k int) ([]float64, error) { return p.ask("answer", k) }

func (p peer) ask(work string, k int) ([]float64, error) {
	if _, err := fmt.Fprintln(p.process.requests, p.label, work, k); err != nil {
		return nil, fmt.Errorf("%s: %w", p.label, err)
	}
	line, err := p.process.replies.ReadString('\n')
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.label, err)
	}
	var reply []float64
	for field := range strings.FieldsSeq(line) {
		x, err := strconv.ParseFloat(field, 64)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.label, err)
		}
		reply = append(reply, x)
	}
	return reply, nil
}
