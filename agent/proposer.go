package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
)

var errLate = errors.New("the proposer did not answer in time")

// proposer keeps an untrusted Proposer from stalling or stopping the loop.
type proposer struct {
	main, fallback, static propose.Proposer
	patience               time.Duration
	log, refusals          *zap.Logger

	// busy says that a call has not returned. It may still be reading lent, so
	// the loop then describes the switch in spare.
	busy        bool
	answers     chan answer
	lent, spare propose.Observation
	replaced    bool
}

type answer struct {
	proposal *propose.Proposal
	err      error
}

func newProposer(main, fallback propose.Proposer, patience time.Duration, log *zap.Logger) *proposer {
	if main == nil {
		main = propose.Static()
	}
	if fallback == nil {
		fallback = propose.Static()
	}
	return &proposer{
		main: main, fallback: fallback, static: propose.Static(), patience: patience,
		log: rationed(log), refusals: rationed(log), answers: make(chan answer, 1),
	}
}

// observe returns this tick's observation.
func (p *proposer) observe(s *control.Switch) *propose.Observation {
	select {
	case <-p.answers: // meant for an earlier tick
		p.busy = false
	default:
	}
	observation := &p.lent
	if p.busy {
		observation = &p.spare
	}
	s.Describe(observation)
	return observation
}

// ask returns the proposer's answer, if it comes in time.
func (p *proposer) ask(ctx context.Context, observation *propose.Observation) (*propose.Proposal, error) {
	if p.busy {
		return nil, errLate
	}
	p.busy = true
	ctx, cancel := context.WithTimeout(ctx, p.patience)
	defer cancel()
	// A proposer that never returns keeps this goroutine, and gets no other.
	go func() {
		proposal, err := call(ctx, p.main, observation)
		p.answers <- answer{proposal, err}
	}()
	select {
	case a := <-p.answers:
		p.busy = false
		return a.proposal, a.err
	case <-ctx.Done():
		return nil, errLate
	}
}

func call(ctx context.Context, p propose.Proposer, observation *propose.Observation) (proposal *propose.Proposal, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			proposal, err = nil, fmt.Errorf("the proposer panicked: %v", cause)
		}
	}()
	return p.Propose(ctx, observation)
}

// usable returns a proposal that s has just validated: the one given if it will
// do, or else a stand-in.
func (p *proposer) usable(ctx context.Context, s *control.Switch, observation *propose.Observation, proposal *propose.Proposal, err error) *propose.Proposal {
	if err == nil {
		if err = s.Validate(proposal); err == nil {
			if p.replaced {
				p.log.Info("the proposer is in use again")
			}
			p.replaced = false
			return proposal
		}
		if listener, ok := p.main.(interface{ Refused(error) }); ok {
			listener.Refused(err)
		}
	}
	s.Summary.Replaced++
	p.replaced = true
	if ctx.Err() == nil {
		p.refusals.Warn("a proposal was replaced by the fallback", zap.Error(err), zap.Int("so_far", s.Summary.Replaced))
	}
	// The proposer may have spoilt what it was lent.
	if observation == &p.lent {
		observation = &p.spare
		s.Describe(observation)
	}
	// The fallback may be another process too, and the write is still to come.
	ctx, cancel := context.WithTimeout(ctx, p.patience/2)
	defer cancel()
	if proposal, err = call(ctx, p.fallback, observation); err != nil || s.Validate(proposal) != nil {
		s.Describe(observation)
		proposal, _ = p.static.Propose(ctx, observation) // never fails
		_ = s.Validate(proposal)
	}
	return proposal
}
