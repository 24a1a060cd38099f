package agent

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
)

var errLate = errors.New("the proposer did not answer in time")

// proposer keeps an untrusted Proposer from stalling or stopping the loop.
type proposer struct {
	main, fallback propose.Proposer
	patience       time.Duration
	log, refusals  *zap.Logger

	// busy says that a call has not returned. It may still be reading lent.
	busy     bool
	answers  chan control.Answer
	lent     propose.Observation
	replaced bool
}

func newProposer(main, fallback propose.Proposer, patience time.Duration, log *zap.Logger) *proposer {
	if main == nil {
		main = propose.Static()
	}
	return &proposer{
		main: main, fallback: fallback, patience: patience,
		log: rationed(log), refusals: rationed(log), answers: make(chan control.Answer, 1),
	}
}

// observe describes the switch for the next call, unless the last is still going on.
func (p *proposer) observe(s *control.Switch) {
	select {
	case <-p.answers: // meant for an earlier tick
		p.busy = false
	default:
	}
	if !p.busy {
		s.Describe(&p.lent)
	}
}

// ask returns the proposer's answer, if it comes in time.
func (p *proposer) ask(ctx context.Context) control.Answer {
	if p.busy {
		return control.Answer{Err: errLate}
	}
	p.busy = true
	ctx, cancel := context.WithTimeout(ctx, p.patience)
	defer cancel()
	// A proposer that never returns keeps this goroutine, and gets no other.
	go func() {
		proposal, err := control.Ask(ctx, p.main, &p.lent)
		p.answers <- control.Answer{From: p.main, Proposal: proposal, Err: err}
	}()
	select {
	case a := <-p.answers:
		p.busy = false
		return a
	case <-ctx.Done():
		return control.Answer{Err: errLate}
	}
}

// usable returns a proposal that s has just validated: the answer's, or a stand-in.
func (p *proposer) usable(ctx context.Context, s *control.Switch, answer control.Answer) *propose.Proposal {
	// The fallback may be another process too, and the write is still to come.
	limited, cancel := context.WithTimeout(ctx, p.patience/2)
	defer cancel()
	proposal, refusal := s.Usable(limited, answer, p.fallback)
	if refusal != nil && ctx.Err() == nil {
		p.refusals.Warn("a proposal was replaced by the fallback", zap.Error(refusal), zap.Int("so_far", s.Summary.Replaced))
	} else if refusal == nil && p.replaced {
		p.log.Info("the proposer is in use again")
	}
	p.replaced = refusal != nil
	return proposal
}
