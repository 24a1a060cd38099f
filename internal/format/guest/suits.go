package guest

import (
	"fmt"

	"github.com/p4cert/p4cert/agent/config"
)

// Suits says why the program can't do what a topology asks of a switch.
func (p *Program) Suits(t *config.Topology, sw *config.Switch) error {
	if sw.Target == config.BMv2 && len(sw.Certified()) > 0 {
		return fmt.Errorf("a program that includes p4cert.p4 has no queues of its own; give the switch \"target: %s\", and run the adapter", config.BMv2HTB)
	}
	return nil
}
