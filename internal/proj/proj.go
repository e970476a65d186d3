// Package proj converts coordinates with PROJ, the library that PostGIS uses. It is
// loaded when it is first needed, and its network access is off.
package proj

// #include <stdlib.h>
// #include "library.h"
import "C"

import (
	"context"
	"fmt"
	"math/rand/v2"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// A System is a coordinate system: that of an SRID, or else one that Parse has read.
type System struct {
	SRID       int32
	definition string
}

// A path or an address has no place in these, so PROJ reads only the files that it came with.
var (
	codePattern   = regexp.MustCompile(`^\w+:\w+(\+\d+)?$`)
	stringPattern = regexp.MustCompile(`^\+[\w\s+=.,:@-]+$`)
)

// Parse returns the system of a code such as "EPSG:2154", or of a string such as "+proj=utm +zone=31".
func Parse(text string) (System, error) {
	const longest = 2000
	text = strings.TrimSpace(text)
	switch {
	case len(text) > longest:
	case codePattern.MatchString(text):
		return System{definition: text}, nil
	case stringPattern.MatchString(text):
		return System{definition: text + " +type=crs"}, nil
	}
	return System{}, pgerr.Unsupported("this form of a coordinate system").
		WithHint("Give an SRID, a code such as 'EPSG:2154', or a string such as '+proj=utm +zone=31' that has no path.")
}

func (s System) String() string {
	if s.definition != "" {
		return "'" + strings.TrimSuffix(s.definition, " +type=crs") + "'"
	}
	return fmt.Sprint("SRID ", s.SRID)
}

// Vertices are coordinates that lie one vertex after another, with x and y first.
type Vertices struct {
	Coords []float64
	Stride int
	// HasZ says that the third coordinate is a height.
	HasZ bool
}

// Transform converts vertices in place. x is the longitude or the easting in both systems.
func Transform(ctx context.Context, from, to System, v Vertices) error {
	const verticesPerTurn = 1024
	for coords := range slices.Chunk(v.Coords, verticesPerTurn*v.Stride) {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		err := withSession(func(s *session) error {
			return s.transform(pair{from, to}, Vertices{coords, v.Stride, v.HasZ})
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Describe returns the WKT and the PROJ string of an SRID. Either is "" if the system has no such form.
func Describe(ctx context.Context, srid int32) (wkt, projString string, err error) {
	if ctx.Err() != nil {
		return "", "", context.Cause(ctx)
	}
	err = withSession(func(s *session) error {
		return withWorkingMemory(func() error {
			system, err := s.open(System{SRID: srid})
			if err != nil {
				return nil //nolint:nilerr // it is newer than the library
			}
			defer C.pgknn_proj_destroy(system)
			wkt = C.GoString(C.pgknn_proj_wkt(s.context, system))
			projString = strings.TrimSuffix(C.GoString(C.pgknn_proj_string(s.context, system)), " +type=crs")
			return nil
		})
	})
	return wkt, projString, err
}

// A session is a context of PROJ with the operations that it has found, which takes milliseconds for each.
type session struct {
	lock       sync.Mutex // guards the rest, and all that it points to
	context    unsafe.Pointer
	operations map[pair]unsafe.Pointer
}

type pair struct{ from, to System }

var sessions = make([]session, min(runtime.GOMAXPROCS(0), 8))

// withSession lends the first session that is free, so that the others are set up only under load.
func withSession(use func(*session) error) error {
	if err := load(); err != nil {
		return err
	}
	s := lockSession()
	defer s.lock.Unlock()
	if s.operations == nil {
		if err := withWorkingMemory(s.start); err != nil {
			return err
		}
	}
	return use(s)
}

func lockSession() *session {
	for i := range sessions {
		if sessions[i].lock.TryLock() {
			return &sessions[i]
		}
	}
	s := &sessions[rand.IntN(len(sessions))]
	s.lock.Lock()
	return s
}

func withWorkingMemory(work func() error) error {
	guard := memory.Running()
	if err := guard.Reserve(workingMemory); err != nil {
		return err
	}
	defer guard.Release(workingMemory)
	return work()
}

func (s *session) start() error {
	if s.context == nil {
		s.context = C.pgknn_proj_context()
	}
	if s.context == nil || C.pgknn_proj_has_database(s.context) == 0 {
		return pgerr.New(pgerr.FeatureNotSupported, "the library PROJ cannot find its database, proj.db").
			WithHint("Install the package proj-data, or set PROJ_DATA to the directory that has it.")
	}
	s.operations = map[pair]unsafe.Pointer{}
	return nil
}

// open returns PROJ's object for a system, which the caller must destroy.
func (s *session) open(system System) (unsafe.Pointer, error) {
	definitions := []string{system.definition}
	if system.definition == "" {
		definitions = []string{fmt.Sprint("EPSG:", system.SRID), fmt.Sprint("ESRI:", system.SRID)}
	}
	for _, definition := range definitions {
		text := C.CString(definition)
		object := C.pgknn_proj_system(s.context, text)
		C.free(unsafe.Pointer(text))
		if object != nil {
			return object, nil
		}
	}
	if system.definition == "" {
		return nil, pgerr.New(pgerr.InternalError, "Cannot find SRID (%d) in spatial_ref_sys", system.SRID).
			WithDetail("PROJ %s has no such code of EPSG or Esri.", version())
	}
	return nil, pgerr.New(pgerr.InternalError, "could not parse proj string %v", system)
}

// find adds the operation between two systems to those that are kept.
func (s *session) find(p pair) error {
	const mostKept = 256 // which is enough to go to each UTM zone and back
	from, err := s.open(p.from)
	if err != nil {
		return err
	}
	defer C.pgknn_proj_destroy(from)
	to, err := s.open(p.to)
	if err != nil {
		return err
	}
	defer C.pgknn_proj_destroy(to)
	operation := C.pgknn_proj_operation(s.context, from, to)
	if operation == nil {
		return pgerr.New(pgerr.InternalError, "could not form projection from %v to %v", p.from, p.to)
	}
	for other, kept := range s.operations {
		if len(s.operations) < mostKept {
			break
		}
		C.pgknn_proj_destroy(kept)
		delete(s.operations, other)
	}
	s.operations[p] = operation
	return nil
}

func (s *session) transform(p pair, v Vertices) error {
	if s.operations[p] == nil {
		if err := withWorkingMemory(func() error { return s.find(p) }); err != nil {
			return err
		}
	}
	var hasZ C.int
	if v.HasZ {
		hasZ = 1
	}
	count := C.size_t(len(v.Coords) / v.Stride)
	code := C.pgknn_proj_transform(s.operations[p], (*C.double)(&v.Coords[0]), count, C.size_t(v.Stride), hasZ)
	if code != 0 {
		return pgerr.New(pgerr.InternalError, "transform: %s (%d)", C.GoString(C.pgknn_proj_error_text(s.context, code)), code).
			WithDetail("A point cannot be taken from %v to %v.", p.from, p.to).
			WithHint("Check its SRID, and that x is the longitude or the easting.")
	}
	return nil
}
