package calibrate

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
)

// File is a calibration file that is being added to.
type File struct {
	path         string
	measurements []config.Measurement
}

// OpenFile reads the file at path if there is one. It refuses any file that
// is not a calibration, so that Add overwrites nothing else.
func OpenFile(path string) (*File, error) {
	measurements, err := config.LoadCalibration(path)
	if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(filepath.Dir(path))
	} else if err != nil {
		err = fmt.Errorf("%s can't be added to, and is left as it is: %w", path, err)
	}
	if err != nil {
		return nil, err
	}
	return &File{path, measurements}, nil
}

// Add saves m, in place of any measurement made under the same conditions.
func (f *File) Add(m config.Measurement) error {
	if i := slices.IndexFunc(f.measurements, m.Matches); i >= 0 {
		f.measurements[i] = m
	} else {
		f.measurements = append(f.measurements, m)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "# Written by p4cert calibrate. A topology names this file with its calibration key.\nversion: %d\nmeasurements:\n", config.CalibrationVersion)
	for _, m := range f.measurements {
		fmt.Fprintf(&text, "  - %v\n", m)
	}
	// Renaming means that a reader never sees half a file.
	draft := fmt.Sprintf("%s.%d.tmp", f.path, os.Getpid())
	defer os.Remove(draft)
	if err := os.WriteFile(draft, []byte(text.String()), 0o666); err != nil {
		return err
	}
	return os.Rename(draft, f.path)
}
