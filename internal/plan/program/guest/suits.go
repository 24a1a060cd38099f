package guest

import (
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
)

// Suits says why the program can't do what a topology asks of a switch.
func (p *Program) Suits(t *config.Topology, sw *config.Switch) error {
	if sw.Target == config.BMv2 && len(sw.Certified()) > 0 {
		return fmt.Errorf("a program that includes p4cert.p4 has no queues of its own; give the switch \"target: %s\", and run the adapter", config.BMv2HTB)
	}
	needs := t.Needs(sw)
	for _, c := range []struct {
		need  classify.Need
		call  string
		spare bool
	}{
		{classify.NeedRules, "p4cert_ipv4", p.Calls("p4cert_ipv6")},
		{classify.NeedPorts, "p4cert_ports", false},
		{classify.NeedVLAN, "p4cert_vlan", false},
		{classify.NeedIPv6, "p4cert_ipv6", false},
		{classify.NeedRemark, "p4cert_mark", false},
		{classify.NeedDistrust, "p4cert_mark", false},
		{classify.NeedDistrust, "p4cert_mark_vlan", !p.Calls("p4cert_vlan")},
	} {
		if at, asked := needs[c.need]; asked && !c.spare && !p.Calls(c.call) {
			return fmt.Errorf("%v has %v, but the program never calls %s", at, c.need, c.call)
		}
	}
	for _, port := range sw.Certified() {
		for _, class := range port.Classes {
			if class.ECN && !p.Calls("p4cert_mark") {
				return fmt.Errorf("%v has ecn, but the program never calls p4cert_mark", class.Pos)
			}
		}
	}
	return nil
}

// Warnings returns what the program's owner should know.
func (p *Program) Warnings() (all []string) {
	if p.Unmetered != "" {
		all = append(all, "the program has "+p.Unmetered+", so its promises are only watched")
	}
	if p.movesLate {
		all = append(all, "the program can choose a port after P4CertIngress, and such a packet is only best effort; apply P4CertIngress last")
	}
	if !slices.ContainsFunc([]string{"p4cert_ipv4", "p4cert_ipv6", "p4cert_class"}, p.Calls) {
		all = append(all, "the program calls none of p4cert_ipv4, p4cert_ipv6 and p4cert_class, so every frame is control traffic, and held to that rate")
	}
	return all
}
