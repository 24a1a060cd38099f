package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
)

// sorting says how traffic gets its class, where that takes more than its DSCP.
func sorting(t *config.Topology) (lines []string) {
	if len(t.Matches) > 0 {
		lines = append(lines, describeMatches(t))
	}
	var parts []string
	if hosts := untrusted(t); len(hosts) > 0 {
		parts = append(parts, fmt.Sprintf("Marks from %s are cleared.", few(hosts)))
	}
	for class, c := range t.Classes {
		if codes := remarks(t, class); len(codes) > 0 {
			parts = append(parts, fmt.Sprintf("Class %s is re-marked to DSCP %s.", c.Name, few(codes)))
		}
	}
	switch class, ok := t.ControlClass(); {
	case !ok:
		parts = append(parts, fmt.Sprintf("ARP, neighbour discovery and unknown EtherTypes are dropped, since no class is best effort on every port, so hosts need fixed neighbours; "+
			"to carry them, add \"control: {class: %s}\".", t.Classes[class].Name))
	case t.Control != nil || len(lines)+len(parts) > 0:
		rate, _ := t.ControlMeter()
		parts = append(parts, fmt.Sprintf("Control frames join %s, at up to %s from each port.", t.Classes[class].Name, units.FormatRate(rate)))
	}
	if len(parts) > 0 {
		lines = append(lines, strings.Join(parts, " "))
	}
	return lines
}

func describeMatches(t *config.Topology) string {
	var parts []string
	rest := ""
	for class, c := range t.Classes {
		var ways []string
		if len(c.DSCP) > 0 {
			ways = append(ways, "dscp")
		}
		for _, m := range t.Matches {
			if way := strings.Join(m.Keys, "+"); m.Class == class && !slices.Contains(ways, way) {
				ways = append(ways, way)
			}
		}
		if len(ways) > 0 {
			parts = append(parts, fmt.Sprintf("%s by %s", c.Name, few(ways)))
		}
		if c.Default {
			rest = c.Name
		}
	}
	return fmt.Sprintf("The first class to match wins: %s; %s takes the rest.", strings.Join(parts, "; "), rest)
}

func untrusted(t *config.Topology) (hosts []string) {
	for _, sw := range t.Switches {
		for _, port := range sw.Ports {
			if port.Untrusted {
				hosts = append(hosts, port.Peer.Node)
			}
		}
	}
	return hosts
}

func remarks(t *config.Topology, class int) (codes []string) {
	for _, sw := range t.Switches {
		for _, port := range sw.Ports {
			if r := t.ClassesOn(port)[class].Remark; r != nil && !slices.Contains(codes, fmt.Sprint(r.DSCP)) {
				codes = append(codes, fmt.Sprint(r.DSCP))
			}
		}
	}
	return codes
}

func few(names []string) string {
	const most = 6
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
