package embedded

import (
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/p4src"
)

// bootProgram loads what a switch starts with. BMv2 starts with nothing, and a
// Tofino's driver with the program that its configuration names.
func (d *device) bootProgram() {
	if d.manager != nil {
		d.commit(&p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info()})
	}
}
