package topologies

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/p4cert/p4cert/internal/format/textfile"
)

// Read returns the text of the topology that Load would read.
func Read(path string) ([]byte, error) {
	const maxFileSize = 4_000_000
	text, err := textfile.Read(path, maxFileSize)
	if errors.Is(err, fs.ErrNotExist) && filepath.Base(path) == path {
		if data, err := files.ReadFile(path); err == nil {
			return data, nil
		}
	}
	return text, err
}
