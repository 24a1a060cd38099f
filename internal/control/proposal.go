package control

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/plan"
)

// Ask calls a proposer, and turns a panic into an error.
func Ask(ctx context.Context, p propose.Proposer, o *propose.Observation) (proposal *propose.Proposal, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			proposal, err = nil, fmt.Errorf("the proposer panicked: %v", cause)
		}
	}()
	return p.Propose(ctx, o)
}

// Answer is what came of asking a proposer.
type Answer struct {
	From     propose.Proposer
	Proposal *propose.Proposal
	Err      error
}

// Usable returns a proposal for Decide: the answer's if it will do, or else the
// fallback's, which may be nil, or else the static one. The error says why the
// answer was replaced. A proposer with a method Refused is told of a bad proposal.
func (s *Switch) Usable(ctx context.Context, answer Answer, fallback propose.Proposer) (*propose.Proposal, error) {
	refusal := answer.Err
	if refusal == nil {
		if refusal = s.Validate(answer.Proposal); refusal == nil {
			return answer.Proposal, nil
		}
		if listener, ok := answer.From.(interface{ Refused(error) }); ok {
			listener.Refused(refusal)
		}
	}
	s.Summary.Replaced++
	// Each is shown the switch afresh, as the one before may have spoilt what it was lent.
	if fallback != nil {
		s.Describe(&s.spare)
		if proposal, err := Ask(ctx, fallback, &s.spare); err == nil && s.Validate(proposal) == nil {
			return proposal, refusal
		}
	}
	s.Describe(&s.spare)
	proposal, _ := propose.Static().Propose(ctx, &s.spare) // never fails
	_ = s.Validate(proposal)
	return proposal, refusal
}

// Validate says why a proposal can't be used. Finite numbers out of range are
// no error: they are clamped.
func (s *Switch) Validate(proposal *propose.Proposal) error {
	if proposal == nil {
		return errors.New("there is no proposal")
	}
	clear(s.proposed)
	for i := range proposal.Ports {
		given := &proposal.Ports[i]
		at, ok := s.byNumber[given.Port]
		if !ok {
			return fmt.Errorf("port %d is not a certified port of %s", given.Port, s.Config.Name)
		}
		if s.proposed[at] != nil {
			return fmt.Errorf("port %d is named twice", given.Port)
		}
		s.proposed[at] = given
		err := validateRates(given, s.Ports[at].Plan)
		if err == nil && given.Shed != nil {
			err = validateList("shed", given.Shed, s.Ports[at].Plan)
		}
		if err != nil {
			return fmt.Errorf("port %d: %w", given.Port, err)
		}
	}
	for i, given := range s.proposed {
		if given == nil {
			return fmt.Errorf("port %d is left out", s.Ports[i].Plan.Config.Number)
		}
	}
	return nil
}

func validateRates(given *propose.PortProposal, p *plan.Port) error {
	switch {
	case len(given.Weights) == 0:
		return validateList("rates", given.Rates, p)
	case len(given.Rates) == 0:
		return validateList("weights", given.Weights, p)
	}
	return errors.New("give either rates or weights")
}

func validateList(name string, values []float64, p *plan.Port) error {
	if len(values) != len(p.Queues) {
		return fmt.Errorf("%s has %d numbers for %d classes", name, len(values), len(p.Queues))
	}
	for i, v := range values {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return fmt.Errorf("%s gives %v for %s", name, v, p.Queues[i].Name)
		}
	}
	return nil
}
