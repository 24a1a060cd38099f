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

// readMeters reads meter cells, or nothing where the server can't.
func (l *link) readMeters(filters []*p4v1.Entity) ([]*p4v1.Entity, error) {
	if !l.session.profile.ReadsMeters {
		return nil, nil
	}
	return l.read(l.ctx, filters...)
}

// readMeter reads a meter's cells for the queues that are keys of a map.
func (l *link) readMeter(a *array, queues map[queue.ID]queue.Meter) (map[queue.ID]*p4v1.MeterConfig, error) {
	var filters []*p4v1.Entity
	owners := map[int64]queue.ID{}
	for id := range queues {
		filters, owners[a.index(id)] = append(filters, a.meter(id, queue.Meter{})), id
	}
	found, err := l.readMeters(filters)
	if err != nil {
		return nil, fmt.Errorf("cannot read meter %s: %w", a.name, err)
	}
	configs := map[queue.ID]*p4v1.MeterConfig{}
	for _, e := range found {
		if id, ok := owners[e.GetMeterEntry().GetIndex().GetIndex()]; ok {
			configs[id] = e.GetMeterEntry().GetConfig()
		}
	}
	return configs, nil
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
	want, sent := map[queue.ID]queue.Meter{}, map[queue.ID]uint64{}
	err = l.eachQueue(func(id queue.ID, q *writes.Belief) {
		if q.Known&writes.Contract != 0 {
			want[id], sent[id] = q.Held.Contract, q.ContractWrites
		}
	})
	if err != nil {
		return nil, err
	}
	got, err := l.readMeter(l.contract, want)
	if err != nil {
		return nil, err
	}
	err = l.eachQueue(func(id queue.ID, q *writes.Belief) {
		if m, asked := want[id]; asked && q.ContractWrites == sent[id] && !l.holds(got[id], m) {
			changed = fmt.Errorf("cell %d of %s holds {%v}, not the {%v} that was written", l.contract.index(id), l.contract.name, got[id], meterConfig(m))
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
