package p4rt

import (
	"fmt"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan/p4server"
	"github.com/p4cert/p4cert/queue"
)

const (
	// auditEvery is how often the meters of a shared pipeline are read back.
	auditEvery = time.Second
	// maxFailedAudits in a row mean that writing again won't help.
	maxFailedAudits = 3
)

// holds reports whether got is how the session's server reads m back. A server
// that rounds may be one step of its grid away.
func (l *link) holds(got *p4v1.MeterConfig, m queue.Meter) bool {
	profile, want := l.session.profile, meterConfig(m)
	if !profile.ReadsMeters {
		return false
	} else if profile.Exact() || got == nil || want == nil {
		return holdsMeter(got, m)
	}
	near := func(g p4server.Grid, got, want int64) bool { return max(got-want, want-got) <= g.Spacing(want) }
	return near(profile.Rate, got.GetCir(), want.GetCir()) && near(profile.Rate, got.GetPir(), want.GetPir()) &&
		near(profile.Burst, got.GetCburst(), want.GetCburst()) && near(profile.Burst, got.GetPburst(), want.GetPburst())
}

// cell is one queue's place in a meter.
type cell struct {
	meter *array
	queue queue.ID
}

func (c cell) repair(m queue.Meter) repair {
	return repair{fmt.Sprint(c.meter.name, " ", c.queue), &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: c.meter.meter(c.queue, m)}}
}

// wrongCells returns the cells that don't hold what is wanted, with what they
// do hold. Where the server can't read meters, that is all of them.
func (l *link) wrongCells(want map[cell]queue.Meter) (map[cell]*p4v1.MeterConfig, error) {
	var filters []*p4v1.Entity
	if l.session.profile.ReadsMeters {
		for c := range want {
			filters = append(filters, c.meter.meter(c.queue, queue.Meter{}))
		}
	}
	found, err := l.read(l.ctx, filters...)
	if err != nil {
		return nil, err
	}
	configs := map[address]*p4v1.MeterConfig{}
	for _, e := range found {
		m := e.GetMeterEntry()
		configs[address{m.GetMeterId(), m.GetIndex().GetIndex()}] = m.GetConfig()
	}
	wrong := map[cell]*p4v1.MeterConfig{}
	for c, m := range want {
		if got := configs[address{c.meter.id, c.meter.index(c.queue)}]; !l.holds(got, m) {
			wrong[c] = got
		}
	}
	return wrong, nil
}

// auditMeters ends the link if a cell no longer holds what was written. Only
// differences are written, so nothing else would notice that another
// controller had changed one, or had loaded the pipeline again.
func (l *link) auditMeters() {
	s := l.session
	ticker := time.NewTicker(auditEvery)
	defer ticker.Stop()
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-ticker.C:
		}
		changed, err := l.audit()
		switch {
		case err != nil:
			l.end(err)
		case changed == nil:
			s.failedAudits = 0
		case s.failedAudits+1 < maxFailedAudits:
			s.failedAudits++
			l.end(changed)
		default:
			l.end(permanent{fmt.Errorf("%w, and writing it again doesn't help: another controller owns that cell, "+
				"or the switch rounds meters and the topology's server doesn't say so", changed)})
		}
	}
}

// audit reads without holding up writes, and ignores the cells that they touch meanwhile.
func (l *link) audit() (changed, err error) {
	want, sent := map[cell]queue.Meter{}, map[queue.ID]uint64{}
	err = l.eachQueue(func(id queue.ID, q *writes.Belief) {
		if q.Known&writes.Contract != 0 {
			want[cell{l.contract, id}], sent[id] = q.Held.Contract, q.ContractWrites
		}
	})
	if err != nil {
		return nil, err
	}
	wrong, err := l.wrongCells(want)
	if err != nil {
		return nil, fmt.Errorf("cannot read meter %s: %w", l.contract.name, err)
	}
	err = l.eachQueue(func(id queue.ID, q *writes.Belief) {
		c := cell{l.contract, id}
		if got, differs := wrong[c]; differs && q.ContractWrites == sent[id] {
			changed = fmt.Errorf("cell %d of %s holds {%v}, not the {%v} that was written", l.contract.index(id), l.contract.name, got, meterConfig(want[c]))
		}
	})
	return changed, err
}

func (l *link) eachQueue(f func(queue.ID, *writes.Belief)) error {
	if err := l.session.lock(l.ctx); err != nil {
		return err
	}
	defer l.session.unlock()
	for id, q := range l.writer.Beliefs() {
		f(id, q)
	}
	return nil
}
