package p4rt

// A switch notices that its primary has gone only when the stream closes, and
// the stream of a frozen process or a lost host lingers. So a primary shows that
// it is working by changing a table entry, its pulse, and a standby displaces
// one whose pulse stands still. Other controllers have no pulse to lose.

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// pulseStep is how often a pulse beats, and how often it is read.
	pulseStep   = 100 * time.Millisecond
	minPatience = 6 * pulseStep
	maxPatience = time.Hour
)

// The parameters of a pulse.
const (
	pulseTerm = iota
	pulseNonce
	pulseBeat
	pulseMillis
)

// renewal is the primary's side of a pulse. Session.writing guards it.
type renewal struct {
	applied, renewed time.Time
	beat             uint32
	busy             atomic.Bool
	// placed says that the entry has been written over this link. It belongs to whoever set busy.
	placed bool
}

// beat is called by each Apply, and writes off the tick's path. A standby is
// told to wait a few ticks, whatever their length.
func (l *link) beat() {
	r, now := &l.renewal, time.Now()
	previous := r.applied
	r.applied = now
	if l.pulse == nil || previous.IsZero() || now.Sub(r.renewed) < pulseStep || r.busy.Swap(true) {
		return
	}
	r.renewed = now
	r.beat++
	length := min(max(minPatience, 2*l.session.opts.Silence, 3*now.Sub(previous)), maxPatience)
	entry := l.pulse.entry(l.pulse.exact(0), l.election.GetHigh(), l.election.GetLow(), uint64(r.beat), uint64(length.Milliseconds()))
	l.workers.Go(func() {
		defer r.busy.Store(false)
		errs := l.write(writeTimeout, []*p4v1.Update{{Type: p4v1.Update_MODIFY, Entity: tableEntity(entry)}})
		if errs != nil && r.placed && lost(errs[0]) {
			// Steady weights are not written again, so nothing else would show it.
			l.end(fmt.Errorf("the switch has lost the agent's entries, as when its program is loaded again: %w", errs[0]))
		} else if errs != nil && status.Code(errs[0]) == codes.NotFound {
			errs = l.write(writeTimeout, []*p4v1.Update{{Type: p4v1.Update_INSERT, Entity: tableEntity(entry)}})
		}
		r.placed = errs == nil
	})
}

// lost reports whether an update failed for want of its entry, or of its table.
func lost(err error) bool {
	return status.Code(err) == codes.NotFound || status.Code(err) == codes.InvalidArgument
}

// vigil is a standby's side of a pulse.
type vigil struct {
	leader *p4v1.Uint128
	// table is the pulse's, or nil until it has been found.
	table *table
	beat  uint64
	// still counts readings, not time, so that a standby which was itself
	// stalled does not blame the primary.
	still time.Duration
}

// lapsed reads the pulse, and reports whether it has stood still for too long.
func (v *vigil) lapsed(l *link) bool {
	if v.table == nil && v.leader.GetHigh() > 0 {
		ctx, cancel := context.WithTimeout(l.ctx, answerTimeout)
		defer cancel()
		c := client.NewClient(l.stub, l.session.opts.DeviceID, nil)
		if loaded, err := c.GetFwdPipe(ctx, client.GetFwdPipeP4InfoAndCookie); err == nil && loaded != nil {
			v.table = bindPulse(c, loaded.P4Info)
		}
	}
	if v.table == nil {
		return false
	}
	found, err := l.read(l.ctx, tableEntity(&p4v1.TableEntry{TableId: v.table.id}))
	if err != nil {
		if *v = (vigil{leader: v.leader}); status.Code(err) == codes.DeadlineExceeded {
			l.end(errNoAnswer)
		}
		return false
	}
	for _, e := range found {
		field := func(i int) uint64 { return v.table.param(e.GetTableEntry(), i) }
		if field(pulseTerm) != v.leader.GetHigh() || field(pulseNonce) != v.leader.GetLow() {
			continue
		}
		if v.still += pulseStep; field(pulseBeat) != v.beat {
			v.beat, v.still = field(pulseBeat), 0
		}
		return v.still >= time.Duration(field(pulseMillis))*time.Millisecond
	}
	return false
}
