// Package proposers makes a proposer from the name that a user typed.
package proposers

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/proposers/central"
	"github.com/p4cert/p4cert/internal/proposers/learned"
	"github.com/p4cert/p4cert/internal/proposers/remote"
)

// maxAddresses bounds the servers that one agent reports to.
const maxAddresses = 8

// Options are what a proposer may need besides its name.
type Options struct {
	Seed uint64
	// Log may be nil.
	Log *zap.Logger
	// Dial is added to the options of each gRPC connection, which is in plain
	// text unless it gives credentials.
	Dial []grpc.DialOption
}

// Names lists the proposers that New knows, for help and messages.
var Names = []string{"static", "backlog", "random", "starve", "learned[:FILE]", "exec:COMMAND", "grpc:ADDRESS", "central[:ADDRESS]"}

// New returns the named proposer. The caller closes it if it is an io.Closer.
func New(name string, options Options) (propose.Proposer, error) {
	if options.Log == nil {
		options.Log = zap.NewNop()
	}
	kind, argument, _ := strings.Cut(name, ":")
	kind, argument = strings.ToLower(strings.TrimSpace(kind)), strings.TrimSpace(argument)
	p, err := build(kind, argument, options)
	if errors.Is(err, errUnknown) {
		return nil, fmt.Errorf("%w %q: %s", err, name, suggest.Hint(kind, kinds(), "use one of "+strings.Join(Names, ", ")))
	} else if err != nil {
		return nil, fmt.Errorf("proposer %q: %w", name, err)
	}
	return p, nil
}

// kinds returns Names without their arguments.
func kinds() []string {
	var kinds []string
	for _, name := range Names {
		kind, _, _ := strings.Cut(name, ":")
		kinds = append(kinds, strings.TrimSuffix(kind, "["))
	}
	return kinds
}

var errUnknown = errors.New("unknown proposer")

func build(kind, argument string, options Options) (propose.Proposer, error) {
	var plain propose.Proposer
	switch kind {
	case "static":
		plain = propose.Static()
	case "backlog":
		plain = propose.Backlog()
	case "random":
		plain = propose.Random(options.Seed)
	case "starve":
		plain = propose.Starve()
	case "learned":
		policy, err := learned.Load(argument)
		if err != nil {
			return nil, err
		}
		return policy.Proposer(), nil
	case "central":
		return dial(cmp.Or(argument, central.DefaultAddress), options)
	case "exec":
		return remote.Exec(argument, options.Log)
	case "grpc":
		return dial(argument, options)
	default:
		return nil, errUnknown
	}
	if argument != "" {
		return nil, fmt.Errorf("%s takes nothing after its name", kind)
	}
	return plain, nil
}

// dial connects to each address of a list, most preferred first.
func dial(list string, options Options) (propose.Proposer, error) {
	addresses := strings.Split(list, ",")
	if len(addresses) > maxAddresses {
		return nil, fmt.Errorf("more than the limit of %d addresses", maxAddresses)
	}
	var clients remote.Failover
	for _, address := range addresses {
		address = strings.TrimSpace(address)
		client, err := remote.GRPC(address, options.Log.With(zap.String("address", address)), options.Dial...)
		if err != nil {
			return nil, errors.Join(err, clients.Close())
		}
		clients = append(clients, client)
	}
	return clients, nil
}
