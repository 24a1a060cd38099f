package p4rt

import (
	"context"
	"errors"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
)

// maxRank is as many controllers as BMv2 accepts.
const maxRank = 16

var errRankTaken = errors.New("another standby has the same election id")

// campaign returns once the link is the primary, or at once if it is read-only.
//
// A session joins with the lowest election id that is free, its rank, so that
// it displaces nobody. When the switch has no primary or promotes it, or the
// primary's pulse stops, it claims an id above all that it has seen: a new term,
// and its nonce. The nonce tells a stream of its own that lingers from a rival's.
func (l *link) campaign() error {
	s := l.session
	if s.opts.ReadOnly {
		// With a rank above 0, it could be promoted ahead of a standby.
		if s.rank == 0 {
			l.arbitrate(nil)
		}
		return nil
	}
	if s.rank == 0 {
		l.arbitrate(nil)
	} else {
		l.arbitrate(&p4v1.Uint128{Low: s.rank})
	}
	defer s.standby.Store(false)
	unanswered := time.After(answerTimeout)
	var watch vigil
	poll := time.NewTicker(pulseStep)
	defer poll.Stop()
	claim := func() {
		s.term++
		watch = vigil{}
		l.election, unanswered = &p4v1.Uint128{High: s.term, Low: s.nonce}, time.After(answerTimeout)
		l.arbitrate(l.election)
	}
	for {
		select {
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-unanswered:
			return errNoAnswer
		case <-poll.C:
			if watch.lapsed(l) {
				s.log.Warn("the primary has stopped working; taking over")
				claim()
			}
		case news := <-l.arbitrations:
			leader, claimed := news.GetElectionId(), l.election != nil
			s.term = max(s.term, leader.GetHigh())
			switch code := arbitrationCode(news); {
			case code == codes.OK && claimed && proto.Equal(leader, l.election):
				l.primary.Store(true)
				return nil
			case code == codes.NotFound, !claimed && (code == codes.OK || leader.GetLow() == s.nonce):
				claim()
			case code != codes.OK:
				unanswered, watch = nil, vigil{leader: leader}
				if !s.standby.Swap(true) {
					s.log.Info("another controller is the switch's primary; standing by")
				}
			}
		}
	}
}

// watchArbitration ends the link when it is displaced.
func (l *link) watchArbitration() {
	for {
		select {
		case <-l.ctx.Done():
			return
		case news := <-l.arbitrations:
			l.primary.Store(arbitrationCode(news) == codes.OK)
			if !l.primary.Load() && !l.session.opts.ReadOnly {
				l.end(errors.New("another controller became the primary"))
			}
		}
	}
}

func arbitrationCode(news *p4v1.MasterArbitrationUpdate) codes.Code {
	if news.GetStatus() == nil {
		return codes.Unknown
	}
	return codes.Code(news.GetStatus().GetCode())
}

func (l *link) arbitrate(id *p4v1.Uint128) {
	l.send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: l.session.opts.DeviceID, Role: l.session.role(), ElectionId: id},
	}})
}
