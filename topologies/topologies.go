// Package topologies holds the networks that ship inside the binary.
package topologies

import (
	"embed"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/p4cert/p4cert/agent/config"
)

//go:embed *.yaml
var files embed.FS

// Load reads the topology at path. Where there is no such file, the bare name
// of a built-in one, such as single.yaml, gives that.
func Load(path string) (*config.Topology, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && filepath.Base(path) == path {
		if data, err := files.ReadFile(path); err == nil {
			return config.Parse(path, data)
		}
	}
	return config.Load(path)
}
