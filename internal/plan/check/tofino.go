package check

import (
	"fmt"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan/tofino"
)

// chipProblem says why a Tofino can't have the port, if it can't.
func (p examined) chipProblem() string {
	chip := tofino.ChipOf(p.Switch.Target)
	if chip == nil {
		return ""
	}
	if _, local := tofino.Pipe(p.Config.Number); local >= tofino.PipePorts {
		return fmt.Sprintf("a Tofino has no such device port; each pipe has %d, from a multiple of 128", tofino.PipePorts)
	}
	if total, memory := p.Memory(); total > memory {
		return fmt.Sprintf("the buffers of its queues and those of lower ports come to %s, but the chip has %s; "+
			"lower the backlog caps or the links' buffers", units.FormatSize(total), units.FormatSize(memory))
	}
	return ""
}

// chipWarnings tells of envelopes that a Tofino's meters can't fully enforce.
func (p examined) chipWarnings() []string {
	if p.Pipes < 2 {
		return nil
	}
	return []string{fmt.Sprintf("traffic can come through %d pipes, and each meters by itself, "+
		"so senders in different pipes can together exceed an envelope and void ticks", p.Pipes)}
}
