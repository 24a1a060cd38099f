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
// ticks that overlap the time from start to end.
func readVerdicts(ctx context.Context, logs []string, start, end time.Time, j *judge.Judge) (control.Summary, error) {
	summary := control.NewSummary()
	var lost error
	err := audit.Read(ctx, logs, audit.Visitor{
		Tick: func(e *audit.Entry) {
			to := e.Time.Add(j.Topology.Tick)
			if e.Verdict != "" && to.After(start) && e.Time.Before(end) {
				summary.Add(&e.Tick, e.Mode)
			}
			if e.Verdict != "" {
				j.Verdict(judge.Port{Switch: e.Switch, Number: e.Port}, e.Time, to, e.Valid())
			}
		},
		Gap: func(g audit.Gap) {
			if g.Until.After(start) {
				lost = fmt.Errorf("%d records were lost: %s", g.Records, g.Cause)
			}
		},
	})
	return summary, errors.Join(err, lost)
}
