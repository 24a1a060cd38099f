package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge"
)

// readVerdicts gives j every verdict in the agents' audit logs, and counts the
// ticks that overlap the time from start to end. It also returns, as bits, the
// classes of each port whose shed meter was closed.
func readVerdicts(ctx context.Context, logs []string, start, end time.Time, j *judge.Judge) (summary control.Summary, gated map[judge.Port]uint8, err error) {
	summary, gated = control.NewSummary(), map[judge.Port]uint8{}
	if len(logs) == 0 { // there is no agent
		return summary, gated, nil
	}
	var lost error
	err = audit.Read(ctx, logs, audit.Visitor{
		Tick: func(e *audit.Entry) {
			port := judge.Port{Switch: e.Switch, Number: e.Port}
			for class, setting := range e.Settings {
				if setting.Shed.Set && e.Result.Shed[class] > 0 && e.Time.After(start) {
					gated[port] |= 1 << class
				}
			}
			if e.Verdict == "" {
				return
			}
			to := e.Time.Add(j.Topology.Tick)
			if to.After(start) && e.Time.Before(end) {
				summary.Add(&e.Tick, e.Mode)
			}
			j.Verdict(port, e.Time, to, e.Valid())
		},
		Gap: func(g audit.Gap) {
			if g.Until.After(start) {
				lost = fmt.Errorf("%d records were lost: %s", g.Records, g.Cause)
			}
		},
	})
	return summary, gated, errors.Join(err, lost)
}
