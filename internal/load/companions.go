package load

import (
	"archive/zip"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// companionNames returns the ends of the files that go with in, and the start of their names.
func (in *input) companionNames() (start string, ends []string) {
	switch in.binaryFormat() {
	case shapefile:
		return strings.TrimSuffix(in.path, filepath.Ext(in.path)), []string{".shx", ".dbf", ".prj", ".cpg"}
	case geoPackage:
		return in.path, []string{"-wal"} // has the latest changes, while a program has the file open
	}
	return "", nil
}

// openCompanions opens those beside a file. The path of each is only its end, such as ".dbf".
func (in *input) openCompanions() error {
	start, ends := in.companionNames()
	for _, end := range ends {
		for _, path := range []string{start + end, start + strings.ToUpper(end)} {
			info, err := os.Stat(path)
			if err != nil || !info.Mode().IsRegular() {
				continue
			}
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			in.companions = append(in.companions, &input{path: end, data: file, size: info.Size(), options: in.options})
			break
		}
	}
	return nil
}

// findCompanions is openCompanions for a member of an archive.
func (in *input) findCompanions(members []*zip.File) {
	start, ends := in.companionNames()
	for _, end := range ends {
		i := slices.IndexFunc(members, func(m *zip.File) bool { return strings.EqualFold(memberName(m), start+end) })
		if i >= 0 {
			in.companions = append(in.companions, &input{path: end, member: members[i], options: in.options})
		}
	}
}

func (in *input) hasCompanion(end string) bool {
	return slices.ContainsFunc(in.companions, func(c *input) bool { return c.path == end })
}

func errPartOfShapefile() error {
	return fault("the file is only a part of a Shapefile").advise("name the .shp file, and leave the others beside it")
}
