// Package learned is a small neural proposer, and the means to train it in the
// simulator.
package learned

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"math"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/textfile"
)

// One network scores each class in turn, so a policy fits any number of classes.
// It has one hidden layer, which the inputs also bypass.
const (
	// version changes with the network's shape or the meaning of an input.
	version = 1
	inputs  = 9
	hidden  = 6
	outputs = 2
	size    = hidden*inputs + outputs*(inputs+hidden)

	maxFileBytes = 1 << 20
	maxParameter = 1e6
	// smoothing is the weight of the newest tick in a class's mean load.
	smoothing = 0.1
)

// Policy is a trained network, as it is stored.
type Policy struct {
	Version int `json:"version"`
	// Seed and Generations say how to train it again.
	Seed        uint64    `json:"seed"`
	Generations int       `json:"generations"`
	Parameters  []float64 `json:"parameters"`
}

//go:embed policy.json
var embedded []byte

// Load reads the policy at path, or the embedded one if path is empty.
func Load(path string) (*Policy, error) {
	if path == "" {
		return parse(embedded)
	}
	data, err := textfile.Read(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	p, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

func parse(data []byte) (*Policy, error) {
	p := &Policy{}
	if err := json.Unmarshal(data, p); err != nil {
		return nil, fmt.Errorf("not a policy from 'p4cert train': %w", err)
	}
	if p.Version != version {
		return nil, fmt.Errorf("the policy has version %d, and this program reads version %d; run 'p4cert train' again", p.Version, version)
	}
	if len(p.Parameters) != size {
		return nil, fmt.Errorf("the policy has %d parameters, not %d", len(p.Parameters), size)
	}
	for i, v := range p.Parameters {
		if math.Abs(v) > maxParameter {
			return nil, fmt.Errorf("parameter %d is %v, beyond the limit of %v", i, v, maxParameter)
		}
	}
	return p, nil
}

// evaluate returns a class's score, and how full its queue may be before any of
// it is shed.
func (p *Policy) evaluate(x [inputs]float64) (score, threshold float64) {
	var units [inputs + hidden]float64
	copy(units[:], x[:])
	rest := p.Parameters
	weigh := func(values []float64) (sum float64) {
		for i, v := range values {
			sum += rest[i] * v
		}
		rest = rest[len(values):]
		return sum
	}
	for h := range hidden {
		units[inputs+h] = math.Tanh(weigh(x[:]))
	}
	return 4 * weigh(units[:]), 0.25 + weigh(units[:])/8
}

// Proposer returns a proposer for one switch that follows p.
func (p *Policy) Proposer() propose.Proposer { return &proposer{policy: p} }

type proposer struct {
	policy *Policy
	// loads holds each queue's mean offered rate, as a share of its port.
	loads    [][]float64
	proposal propose.Proposal
}

func (p *proposer) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	for _, port := range o.Ports[len(p.loads):] {
		n := len(port.Classes)
		p.loads = append(p.loads, make([]float64, n))
		p.proposal.Ports = append(p.proposal.Ports, propose.PortProposal{Port: port.Port, Rates: make([]float64, n), Shed: make([]float64, n)})
	}
	for i := range o.Ports {
		p.share(&o.Ports[i], o.TickSeconds, p.loads[i], &p.proposal.Ports[i])
	}
	return &p.proposal, nil
}

func (p *proposer) share(port *propose.Port, tick float64, loads []float64, out *propose.PortProposal) {
	ofPort := func(rate float64) float64 { return min(rate/port.Capacity, 2) }
	var total float64
	for i := range port.Classes {
		loads[i] += smoothing * (ofPort(port.Classes[i].Offered) - loads[i])
		total += loads[i]
	}
	top := math.Inf(-1)
	for i := range port.Classes {
		c := &port.Classes[i]
		fill := min(c.Backlog/max(1, c.MaxBacklog), 2)
		score, threshold := p.policy.evaluate([inputs]float64{
			1, fill,
			math.Log1p(c.Backlog / (port.Capacity * tick)),
			ofPort(c.Arrivals), loads[i], min(total-loads[i], 2),
			ofPort(c.Envelope), ofPort(c.Floor),
			float64(i) / float64(max(1, len(loads)-1)),
		})
		out.Rates[i], top = score, max(top, score)
		out.Shed[i] = c.Envelope * min(1, max(0, 3*(fill-max(0, threshold))))
	}
	var sum float64
	for i, score := range out.Rates {
		out.Rates[i] = math.Exp(score - top)
		sum += out.Rates[i]
	}
	for i := range out.Rates {
		out.Rates[i] *= port.Capacity / sum
	}
}
