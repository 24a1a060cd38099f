// Package proposers makes a proposer from the name that a user typed.
package proposers

import (
	"fmt"
	"strings"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/suggest"
)

// Options are what a proposer may need besides its name.
type Options struct {
	Seed uint64
	Log  *zap.Logger
}

// Names lists the proposers that New knows, for help and messages.
var Names = []string{"static", "backlog", "random", "starve"}

// New returns the named proposer. The caller closes it if it is an io.Closer.
func New(name string, options Options) (propose.Proposer, error) {
	switch strings.ToLower(name) {
	case "static":
		return propose.Static(), nil
	case "backlog":
		return propose.Backlog(), nil
	case "random":
		return propose.Random(options.Seed), nil
	case "starve":
		return propose.Starve(), nil
	}
	if meant := suggest.Closest(name, Names); meant != "" {
		return nil, fmt.Errorf("unknown proposer %q: did you mean %q?", name, meant)
	}
	return nil, fmt.Errorf("unknown proposer %q: use one of %s", name, strings.Join(Names, ", "))
}
