package check

import (
	"fmt"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
)

// inflowConflicts names each class that will never get all its contracts.
func (p examined) inflowConflicts() (found []Conflict) {
	if p.Network == nil || len(p.Network.Cycles) == 0 {
		return nil
	}
	pos := p.Topology.Contracts.Pos
	for class := range p.Queues {
		if from := p.invalidFeed(class); from != nil {
			found = append(found, Conflict{
				Kind: OpenCycle, Class: p.Queues[class].Name, File: pos.File, Line: pos.Line, port: p.Port, class: class,
				Problem: fmt.Sprintf("%s port %d: %s gets no contract from %s port %d, whose cycle fails the small-gain test",
					p.Switch.Name, p.Config.Number, p.Queues[class].Name, from.Switch.Name, from.Config.Number),
			})
		}
	}
	return found
}

func (p examined) invalidFeed(class int) *plan.Port {
	for _, feed := range p.Link.Feeds {
		from := p.Network.Plans[feed.From.Index]
		for sent := range plan.Shares(feed.From.Ingress, p.Queues[class].ID) {
			if from.Queues[sent].Export.Basis == plan.NoBasis {
				return from
			}
		}
	}
	return nil
}

// inflowWarnings returns what a user should know of the port's neighbours.
func (p examined) inflowWarnings() (warnings []string) {
	if p.Network == nil {
		return nil
	}
	if p.Link.Local {
		warnings = append(warnings, "a link of a failed cycle is metered here like a host, so its traffic shares the envelopes and the certificate is local")
	}
	var worst *plan.Port
	declared := false
	for _, feed := range p.Link.Feeds {
		declared = declared || feed.From.Ingress.Inflow != nil
		if from := p.Network.Plans[feed.From.Index]; worst == nil || from.Rate > worst.Rate {
			worst = from
		}
	}
	if declared {
		warnings = append(warnings, "its inflow rests on declared fractions, so traffic that divides otherwise can void ticks")
	}
	if choice := p.Topology.Contracts.Missing; worst != nil && choice != config.MissingHold && !Feasible(p.without(worst)) {
		warnings = append(warnings, fmt.Sprintf("what \"missing: %s\" assumes of %s does not fit, so ticks without its contract may be INFEASIBLE", choice, worst.Switch.Name))
	}
	return warnings
}

// without returns the port as it runs while a local bound stands in for one feed.
func (p examined) without(silent *plan.Port) *plan.Port {
	other := *p.Port
	other.Queues = slices.Clone(p.Queues)
	var in plan.Intake
	for class := range other.Queues {
		q := &other.Queues[class]
		in.Reset(p.Port)
		for _, feed := range p.Link.Feeds {
			if feed.From != silent.Link {
				p.Network.AddPlanned(&in, feed, q.ID)
			}
		}
		q.Inflow, _ = p.Network.Local(silent.Link, class)
		q.Inflow.Add(in.Total)
	}
	return &other
}
