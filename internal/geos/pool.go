package geos

// #include "worker.h"
import "C"

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"unsafe"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// LibraryVariable is the environment variable that may name GEOS's file.
const LibraryVariable = "PGKNN_GEOS_LIBRARY"

// A worker is a child process that makes one call at a time.
type worker struct {
	process  *exec.Cmd
	requests *bufio.Writer
	replies  *bufio.Reader
	ended    bool
}

var (
	// busy has an element for each call that is under way. Further calls wait.
	busy = make(chan struct{}, max(16, 4*runtime.GOMAXPROCS(0)))

	idleLock sync.Mutex
	idle     []*worker
)

// hire returns an idle worker, or a new one. The caller must dismiss it.
func hire(ctx context.Context) (*worker, error) {
	select {
	case busy <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if w := takeIdle(); w != nil {
		return w, nil
	}
	w, err := start()
	if err != nil {
		<-busy
		return nil, pgerr.New(pgerr.InternalError, "could not start a process for GEOS: %v", err)
	}
	return w, nil
}

func takeIdle() *worker {
	idleLock.Lock()
	defer idleLock.Unlock()
	if len(idle) == 0 {
		return nil
	}
	w := idle[len(idle)-1]
	idle = idle[:len(idle)-1]
	return w
}

// dismiss keeps w for another call, unless it has ended.
func (w *worker) dismiss() {
	if !w.ended {
		idleLock.Lock()
		idle = append(idle, w)
		idleLock.Unlock()
	}
	<-busy
}

func start() (*worker, error) {
	// This name holds even after an upgrade has replaced the program's file.
	program, library := "/proc/self/exe", "libgeos_c.so.1"
	if runtime.GOOS != "linux" {
		program, _ = os.Executable()
	}
	if runtime.GOOS == "darwin" {
		library = "libgeos_c.1.dylib"
	}
	process := &exec.Cmd{Path: program, Args: []string{"pgknn: GEOS worker"}}
	process.Env = append(os.Environ(), C.WORKER_VARIABLE+"="+cmp.Or(os.Getenv(LibraryVariable), library))
	requests, err := process.StdinPipe()
	if err != nil {
		return nil, err
	}
	replies, err := process.StdoutPipe()
	if err != nil {
		_ = requests.Close()
		return nil, err
	}
	return &worker{process: process, requests: bufio.NewWriter(requests), replies: bufio.NewReader(replies)}, process.Start()
}

func (w *worker) kill() { _ = w.process.Process.Kill() }

// end stops the process, and returns how it exited.
func (w *worker) end() *os.ProcessState {
	if !w.ended {
		w.ended = true
		w.kill()
		_ = w.process.Wait()
	}
	return w.process.ProcessState
}

// A reply is a worker's answer.
type reply struct {
	outcome C.uint64_t
	data    []byte
}

// exchange makes one call. It ends a worker that could not make another, or that may hold on to much memory.
func (w *worker) exchange(ctx context.Context, op Operation, args *Args, budget int64) (reply, error) {
	stopWatching := context.AfterFunc(ctx, w.kill)
	r, err := reply{}, w.send(op, args, budget)
	if err == nil {
		r, err = w.receive()
	}
	isCancelled := !stopWatching()
	if isCancelled || err != nil || r.outcome >= C.OUTCOME_NO_LIBRARY || budget >= 2*baseBudget {
		w.end()
	}
	_, isRefusal := err.(*pgerr.Error) //nolint:errorlint // receive does not wrap it
	switch {
	case isCancelled:
		return reply{}, context.Cause(ctx)
	case err == nil || isRefusal:
		return r, err
	case w.end().ExitCode() == C.EXIT_OVER_BUDGET:
		return reply{}, errOverBudget
	}
	return reply{}, pgerr.New(pgerr.InternalError, "GEOS could not finish %s", op.symbol).
		WithDetail("Its process ended with %v. The server is not affected.", w.end())
}

func bytesOf[T C.struct_request | C.struct_reply](message *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(message)), unsafe.Sizeof(*message))
}

func (w *worker) send(op Operation, args *Args, budget int64) error {
	request := C.struct_request{form: op.form, budget: C.uint64_t(budget), dimensions: 2}
	if args.KeepZ {
		request.dimensions = 3
	}
	for i := range len(op.symbol) {
		request.symbol[i] = C.char(op.symbol[i])
	}
	for i := range args.Shapes {
		request.sizes[i], request.numbers[i] = C.uint64_t(len(args.Shapes[i])), C.double(args.Numbers[i])
	}
	for i, flag := range args.Flags {
		request.flags[i] = C.int32_t(flag)
	}
	// Flush reports any error of these.
	_, _ = w.requests.Write(bytesOf(&request))
	_, _ = w.requests.WriteString(args.Shapes[0])
	_, _ = w.requests.WriteString(args.Shapes[1])
	return w.requests.Flush()
}

func (w *worker) receive() (reply, error) {
	const (
		largest = 256 << 20
		copies  = 6 // that the caller makes as it decodes the result
	)
	var header C.struct_reply
	if _, err := io.ReadFull(w.replies, bytesOf(&header)); err != nil {
		return reply{}, err
	}
	if header.size > largest {
		return reply{}, pgerr.New(pgerr.ProgramLimitExceeded, "geometry is too large").
			WithDetail("The result of GEOS has more than %d bytes.", largest)
	}
	if err := memory.Running().Fit(copies * int64(header.size)); err != nil {
		return reply{}, err
	}
	r := reply{header.outcome, make([]byte, header.size)}
	_, err := io.ReadFull(w.replies, r.data)
	return r, err
}
