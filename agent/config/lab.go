package config

import (
	"errors"
	"maps"
	"net/netip"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/queue"
)

// Owner is what the owner of a switch's program gives it. Only the Mininet
// launcher acts on it.
type Owner struct {
	// Program is the file that an imported topology names in place of
	// Switch.Program: it need not include p4cert, nor exist.
	Program string
	// Entries is a runtime JSON file of the P4 tutorials, and Commands a file
	// for simple_switch_CLI. These three paths are as they were written.
	Entries, Commands string
	// CPUPort is zero unless given. With CPUInterface, it is a link to the
	// controller's machine, and not P4Runtime's packet I/O.
	CPUPort      int
	CPUInterface bool
	// Controller is a shell command.
	Controller string
	// ServerPort and DeviceID are where an imported topology's controllers look for the switch.
	ServerPort int
	DeviceID   uint64
}

// Format names another tool's kind of topology.
type Format string

// The formats.
const (
	// Tutorial is the topology.json of p4lang/tutorials.
	Tutorial Format = "tutorial"
	// P4Utils is the p4app.json of nsg-ethz/p4-utils.
	P4Utils Format = "p4-utils"
)

// Import is how the tool that a file was written for sets its hosts up. Only
// the Mininet launcher acts on it.
type Import struct {
	Format Format
	// Hosts has every host, by name.
	Hosts map[string]*HostSetup
	// SubnetARP gives each host a fixed neighbour entry for the others in its subnet.
	SubnetARP bool
	// Unused has a line for each key whose effect the launcher lacks.
	Unused []string
}

// HostSetup is a host of an imported topology.
type HostSetup struct {
	// Bits is the length of its address's prefix.
	Bits int
	// Interface is empty for Mininet's usual name.
	Interface string
	// Gateway may be invalid. GatewayMAC is zero where the host must ask for it.
	Gateway    netip.Addr
	GatewayMAC [6]byte
	// Commands are for the host's shell.
	Commands []string
}

const maxCommand = 4096

// withOwner adds the keys of an Owner to a switch's.
func withOwner(s *Switch, known keys) keys {
	maps.Copy(known, keys{
		"entries":    scalar(&s.Owner.Entries, shortText),
		"cpu_port":   scalar(&s.Owner.CPUPort, cpuPort),
		"controller": scalar(&s.Owner.Controller, command),
	})
	return known
}

// cpuPort stops short of BMv2's drop port.
var cpuPort = integerIn(1, queue.MaxPort+1)

func command(s string) (string, error) {
	if s == "" || len(s) > maxCommand || strings.Contains(s, "\x00") {
		return "", errors.New("expected a command of 1 to 4,096 characters")
	}
	return s, nil
}

// commands stores a list in which, unlike in others, a value may come twice or be empty.
func commands(dst *[]string) setter {
	return func(n *yaml.Node) error {
		for _, item := range oneOrMore(n) {
			if isNull(item) || item.Kind == yaml.ScalarNode && strings.TrimSpace(item.Value) == "" {
				continue
			}
			var text string
			if err := scalar(&text, command)(item); err != nil {
				return err
			}
			*dst = append(*dst, text)
		}
		return nil
	}
}
