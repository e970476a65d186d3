package load

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// gdal runs GDAL's programs on one file, which may be hostile. Many of GDAL's
// drivers open the files and addresses that a file names, and so does a path such
// as /vsicurl/. So the programs see only a copy, under a fixed name in an empty
// folder, and have no drivers but those of its format.
type gdal struct {
	format           *gdalFormat
	ogr2ogr, ogrinfo string
	dir              string
	env              []string
	maxMemory        int64 // that a program may have resident

	hasBestDriver bool
	warning       string // the first of the last run
}

// gdalSettings shut the ways by which the allowed drivers could reach anything else.
var gdalSettings = []string{
	// SpatiaLite gives a GeoPackage virtual tables, which read any file.
	"SPATIALITE_LOAD=NO",
	"OGR_SQLITE_STATIC_VIRTUAL_OGR=NO",
	"LIBKML_EXTERNAL_STYLE=NO",
	"LIBKML_READ_GROUND_OVERLAY=NO",
	"GDAL_PAM_ENABLED=NO",
	"PROJ_NETWORK=OFF",
	// Should anything still ask for an address, it fails on this proxy's scheme before it connects.
	"GDAL_HTTP_PROXY=none://none",
	"GDAL_HTTPS_PROXY=none://none",
	"CPL_VSIL_CURL_ALLOWED_FILENAME=none",

	// GDAL may be linked with OpenBLAS, whose threads each ask for 128 MB, and under ulimit -d ask for ever.
	"OPENBLAS_NUM_THREADS=1",

	"SHAPE_RESTORE_SHX=YES",
	"GDAL_VALIDATE_CREATION_OPTIONS=NO",
}

// inheritedVariables say where GDAL's own parts are. No other variable is passed on.
var inheritedVariables = []string{
	"PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "GDAL_DATA", "GDAL_DRIVER_PATH", "PROJ_DATA", "PROJ_LIB",
}

// newGDAL finds the programs, and makes their folder. The caller must call close.
func newGDAL(format *gdalFormat) (*gdal, error) {
	g := &gdal{format: format, maxMemory: maxChildMemory()}
	var err error
	if g.ogr2ogr, g.ogrinfo, err = findGDAL(); err != nil {
		return nil, fault("the file is %s, which needs GDAL's programs ogr2ogr and ogrinfo", format.name).
			advise("install the package gdal-bin (Debian, Ubuntu) or gdal (Fedora, Homebrew, conda-forge)")
	}
	if g.dir, err = makeScratchFolder(); err != nil {
		return nil, err
	}
	g.env = append([]string{"HOME=" + g.dir, "CPL_TMPDIR=" + g.dir}, gdalSettings...)
	for _, name := range inheritedVariables {
		if value, ok := os.LookupEnv(name); ok {
			g.env = append(g.env, name+"="+value)
		}
	}
	if err := g.skipOtherDrivers(); err != nil {
		g.close()
		return nil, err
	}
	return g, nil
}

func findGDAL() (ogr2ogr, ogrinfo string, err error) {
	if ogr2ogr, err = exec.LookPath("ogr2ogr"); err != nil {
		return "", "", err
	}
	target, _ := filepath.EvalSymlinks(ogr2ogr)
	if ogrinfo, err = exec.LookPath(filepath.Join(filepath.Dir(target), "ogrinfo")); err != nil {
		ogrinfo, err = exec.LookPath("ogrinfo")
	}
	return ogr2ogr, ogrinfo, err
}

func (g *gdal) close() { removeScratchFolder(g.dir) }

// driverLine matches a line of --formats: "  ESRI Shapefile -vector- (rw+v): ESRI Shapefile".
var driverLine = regexp.MustCompile(`(?m)^ +(.+?) -[a-z, ]+- \(`)

// skipOtherDrivers does what ogr2ogr's -if does from GDAL 3.8 on.
func (g *gdal) skipOtherDrivers() error {
	var list strings.Builder
	if err := g.run(&list, g.ogr2ogr, "--formats"); err != nil {
		return err
	}
	var allowed, others []string
	for _, line := range driverLine.FindAllStringSubmatch(list.String(), -1) {
		switch driver := line[1]; {
		case slices.Contains(g.format.drivers, driver):
			allowed = append(allowed, driver)
		case !slices.Contains([]string{"GeoJSON", "Memory", "MEM"}, driver): // which the output needs
			others = append(others, driver)
		}
	}
	if len(allowed) == 0 {
		return fault("the file is %s, and this GDAL lacks its driver %s", g.format.name, g.format.drivers[0]).
			advise("install a full build of GDAL 3, such as Debian's gdal-bin")
	}
	g.hasBestDriver = slices.Contains(allowed, g.format.drivers[0])
	if g.hasBestDriver {
		others = append(others, g.format.drivers[1:]...)
	}
	g.env = append(g.env, "OGR_SKIP="+strings.Join(others, ","))
	return nil
}

// run runs a program. It fails on any error that the program reports, since
// GDAL goes on past a feature that it cannot read, and then exits with 0.
func (g *gdal) run(out io.Writer, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = g.dir, g.env
	messages, err := cmd.StderrPipe()
	if err != nil {
		return err
	}
	results, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	release := tieToThread(cmd)
	defer release()
	if err := cmd.Start(); err != nil {
		return err
	}
	stop := func() { _ = cmd.Process.Kill() }
	endWatch := watchMemory(cmd.Process, g.maxMemory)
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(out, results)
		if err != nil {
			stop()
		}
		copied <- err
	}()
	failure, other := g.readMessages(messages)
	if failure != "" {
		stop()
	}
	_, _ = io.Copy(io.Discard, messages)
	copyErr := <-copied
	if err := cmd.Wait(); err != nil {
		failure = cmp.Or(failure, other, err.Error())
	}
	if wasKilled := endWatch(); wasKilled {
		return fault("GDAL needs more than %d MiB of memory to read the file", g.maxMemory>>20).
			advise("it gets half of the memory that pgknn may use: allow more (serve's --max-memory), or split the file")
	}
	if copyErr == nil && failure != "" {
		return fault("the file starts like %s, and GDAL cannot read it: %s", g.format.name, failure)
	}
	return copyErr
}

// readMessages reads up to the first error. It also returns the first line that has no severity.
func (g *gdal) readMessages(r io.Reader) (failure, other string) {
	const longest, maxMessage = 300, 16 << 20
	g.warning = ""
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxMessage)
	for lines.Scan() {
		line := bytes.TrimSpace(lines.Bytes())
		quoted := strconv.Quote(string(line[:min(len(line), longest)]))
		switch {
		case bytes.HasPrefix(line, []byte("ERROR")):
			return quoted, other
		case bytes.HasPrefix(line, []byte("Warning")):
			g.warning = cmp.Or(g.warning, quoted)
		case len(line) > 0 && string(line) != "FAILURE:":
			other = cmp.Or(other, quoted)
		}
	}
	if err := lines.Err(); err != nil {
		return "one of its messages is too long", other // and an error may follow
	}
	return "", other
}
