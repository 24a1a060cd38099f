package remote

import (
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
)

// Go runs p in a goroutine, with a context that ends only at Close.
func Go(p propose.Proposer, log *zap.Logger) *Client {
	return newClient(log, func(ctx context.Context) (link, error) {
		return &goLink{ctx: ctx, proposer: p, asked: make(chan *propose.Observation, 1)}, nil
	})
}

type goLink struct {
	ctx      context.Context
	proposer propose.Proposer
	asked    chan *propose.Observation
}

func (l *goLink) send(o *propose.Observation) error {
	l.asked <- o.Clone() // it has room, since the last has been answered
	return nil
}

func (l *goLink) close() {}

func (l *goLink) receive() (answer *Answer, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = refusal{error: fmt.Errorf("the proposer panicked: %v", cause)}
		}
	}()
	select {
	case o := <-l.asked:
		proposal, err := l.proposer.Propose(l.ctx, o)
		if l.ctx.Err() != nil {
			return nil, l.ctx.Err()
		} else if err != nil {
			return nil, refusal{error: err}
		} else if proposal == nil {
			return &Answer{}, nil
		}
		return answerFromProto(ProposalToProto(proposal)), nil
	case <-l.ctx.Done():
		return nil, l.ctx.Err()
	}
}
