package remote

import (
	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
)

// ObservationToProto converts o for the wire.
func ObservationToProto(o *propose.Observation) *proposerpb.Observation {
	out := &proposerpb.Observation{Switch: o.Switch, Tick: o.Tick, TickSeconds: o.TickSeconds, Refused: o.Refused}
	for _, p := range o.Ports {
		port := &proposerpb.Port{Port: int32(p.Port), Capacity: p.Capacity, Status: p.Status, Classes: make([]*proposerpb.Class, len(p.Classes))}
		for i, c := range p.Classes {
			port.Classes[i] = &proposerpb.Class{
				Name: c.Name, Backlog: c.Backlog, MaxBacklog: c.MaxBacklog, Arrivals: c.Arrivals, Offered: c.Offered, Envelope: c.Envelope,
				Floor: c.Floor, Cap: c.Cap, Flagged: c.Flagged, Share: c.Share, Rate: c.Rate, Shed: c.Shed, Correction: c.Correction,
			}
		}
		out.Ports = append(out.Ports, port)
	}
	return out
}

// ObservationFromProto is the inverse of ObservationToProto. It checks nothing.
func ObservationFromProto(o *proposerpb.Observation) *propose.Observation {
	out := &propose.Observation{Switch: o.Switch, Tick: o.Tick, TickSeconds: o.TickSeconds, Refused: o.Refused}
	for _, p := range o.Ports {
		port := propose.Port{Port: int(p.Port), Capacity: p.Capacity, Status: p.Status, Classes: make([]propose.Class, 0, len(p.Classes))}
		for _, c := range p.Classes {
			port.Classes = append(port.Classes, propose.Class{
				Name: c.GetName(), Backlog: c.GetBacklog(), MaxBacklog: c.GetMaxBacklog(),
				Arrivals: c.GetArrivals(), Offered: c.GetOffered(), Envelope: c.GetEnvelope(),
				Floor: c.GetFloor(), Cap: c.GetCap(), Flagged: c.GetFlagged(), Share: c.GetShare(),
				Rate: c.GetRate(), Shed: c.GetShed(), Correction: c.GetCorrection(),
			})
		}
		out.Ports = append(out.Ports, port)
	}
	return out
}

// ProposalToProto converts p for the wire. The result shares p's lists.
func ProposalToProto(p *propose.Proposal) *proposerpb.Proposal {
	out := &proposerpb.Proposal{LifetimeSeconds: p.LifetimeSeconds}
	for _, port := range p.Ports {
		out.Ports = append(out.Ports, &proposerpb.PortProposal{Port: int32(port.Port), Rates: port.Rates, Weights: port.Weights, Shed: port.Shed})
	}
	return out
}

func answerFromProto(p *proposerpb.Proposal) *Answer {
	a := &Answer{lifetime: p.LifetimeSeconds}
	for _, port := range p.Ports {
		a.ports = append(a.ports, portAnswer{
			port:  int(port.Port),
			rates: values{port.Classes, port.Rates}, weights: values{port.Classes, port.Weights}, shed: values{port.Classes, port.Shed},
		})
	}
	return a
}
