package p4rt

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/queue"
)

// entries are table entries by table.
type entries map[*table][]*p4v1.TableEntry

func (e entries) add(t *table, match []*p4v1.FieldMatch, params ...uint64) {
	e[t] = append(e[t], t.entry(match, params...))
}

func flag(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

func (b *binding) queueMatch(t *table, id queue.ID) []*p4v1.FieldMatch {
	return t.exact(uint64(id.Port), uint64(id.Class))
}

func (b *binding) queueOf(e *p4v1.TableEntry) queue.ID {
	return queue.ID{Port: int(b.weights.key(e, 0)), Class: int(b.weights.key(e, 1))}
}

// wanted returns the entries of a setup, or why the pipeline can't hold it.
func (b *binding) wanted(setup *Setup) (entries, error) {
	want := entries{}
	for t, routes := range map[*table][]Route{b.routes: setup.Routes, b.routes6: setup.Routes6} {
		for i := 0; i < len(routes) && t != nil; i++ {
			want.add(t, t.prefix(routes[i].Prefix), uint64(routes[i].Port), decode(routes[i].MAC[:]))
		}
	}
	for i := 0; i < len(setup.Bridges) && b.bridges != nil; i++ {
		want.add(b.bridges, b.bridges.exact(decode(setup.Bridges[i].MAC[:])), uint64(setup.Bridges[i].Port))
	}
	if err := b.wantSorting(want, setup); err != nil {
		return nil, err
	}
	for dscp, class := range setup.ClassOfDSCP {
		want.add(b.classes, b.classes.exact(uint64(dscp)), uint64(class))
	}
	for _, q := range setup.Queues {
		if err := errors.Join(b.contract.check(q.ID), b.shed.check(q.ID)); err != nil {
			return nil, err
		}
		want.add(b.weights, b.queueMatch(b.weights, q.ID), weightUnits(q.HoldSafe.Weight), weightUnits(q.HoldSafe.Ceiling))
		if b.queues != nil {
			want.add(b.queues, b.queueMatch(b.queues, q.ID), flag(q.Virtual), uint64(q.Buffer), uint64(q.Cap))
		} else if q.Virtual {
			return nil, fmt.Errorf("%v is virtual, but only p4cert's own pipeline has such queues", q.ID)
		} else if q.Local {
			want.add(b.locals, b.queueMatch(b.locals, q.ID))
		}
	}
	for _, p := range setup.Ports {
		if err := b.ingress.check(queue.ID{Port: p.Number, Class: queue.MaxClasses - 1}); err != nil {
			return nil, err
		}
		want.add(b.ports, b.ports.exact(uint64(p.Number)), flag(p.Transit), flag(p.INTPeer))
		if t := setup.INT; t != nil {
			want.add(b.intPorts, b.intPorts.exact(uint64(p.Number)),
				uint64(t.Node), uint64(t.Interval.Microseconds()), uint64(t.reportPort()), flag(p.INTPeer), uint64(t.MTU))
		}
	}
	if setup.INT != nil && setup.INT.Collector != nil {
		c := setup.INT.Collector
		want.add(b.collectors, b.collectors.exact(uint64(c.Port)),
			decode(c.SrcMAC[:]), decode(c.DstMAC[:]), decode(c.Src.AsSlice()), decode(c.Dst.Addr().AsSlice()), uint64(c.Dst.Port()))
	}
	for t, list := range want {
		if err := t.check(list); err != nil {
			return nil, err
		}
	}
	return want, nil
}

func (t *INT) reportPort() int {
	if t.Collector != nil {
		return t.Collector.Port
	}
	return cpuPort
}

// repair is an update that brings the switch nearer to its setup.
type repair struct {
	what   string
	update *p4v1.Update
}

// reconcile reads the switch, writes what differs from setup, and returns the
// number of updates. Weights and shed meters belong to Apply, so a queue that
// has them keeps them. A permanent error comes before any write.
func (l *link) reconcile(setup *Setup) (int, error) {
	if l.attached != nil {
		return l.reconcileAttached(setup)
	}
	if l.isGuest() { // which forwards by itself
		own := *setup
		own.Routes, own.INT = nil, nil
		setup = &own
	}
	want, err := l.wanted(setup)
	if err != nil {
		return 0, permanent{err}
	}
	if l.session.opts.ReadOnly {
		return 0, nil
	}
	if err := l.awaitWrite(l.ctx); err != nil {
		return 0, err
	}
	// Routes come last, so that no packet is forwarded before it can be policed.
	tables := []*table{l.queues, l.locals, l.weights, l.collectors, l.intPorts, l.ports, l.trust, l.remarks, l.rules, l.classes}
	for _, t := range []*table{l.bridges, l.routes6, l.routes} {
		if len(want[t]) > 0 {
			tables = append(tables, t)
		}
	}
	tables = slices.DeleteFunc(tables, func(t *table) bool { return t == nil })
	have, err := l.readTables(tables)
	if err != nil {
		return 0, err
	}
	weights := map[queue.ID]int64{}
	for _, e := range have[l.weights] {
		weights[l.queueOf(e)] = weightRate(l.weights.param(e, 0))
	}
	meters, err := l.meterRepairs(setup, have, weights)
	if err != nil {
		return 0, err
	}
	clones, err := l.cloneRepairs(setup)
	if err != nil {
		return 0, err
	}
	batches := [][]repair{meters, clones}
	for _, t := range tables {
		stale, fresh := t.repairs(have[t], want[t], t != l.weights)
		batches = append(batches, stale, fresh)
	}
	count := 0
	for _, batch := range batches {
		if err := l.repair(batch); err != nil {
			return count, err
		}
		count += len(batch)
	}
	l.startWriter(setup, weights)
	return count, nil
}

func (l *link) repair(batch []repair) error {
	if len(batch) == 0 {
		return nil
	}
	updates := make([]*p4v1.Update, len(batch))
	for i, r := range batch {
		updates[i] = r.update
	}
	for i, err := range l.write(answerTimeout, updates) {
		if err != nil {
			return fmt.Errorf("cannot write %s: %w", batch[i].what, err)
		}
	}
	return nil
}

func tableEntity(e *p4v1.TableEntry) *p4v1.Entity {
	return &p4v1.Entity{Entity: &p4v1.Entity_TableEntry{TableEntry: e}}
}

func (l *link) readTables(tables []*table) (entries, error) {
	have := entries{}
	for _, t := range tables {
		found, err := l.read(l.ctx, tableEntity(&p4v1.TableEntry{TableId: t.id}))
		if err != nil {
			return nil, fmt.Errorf("cannot read table %s: %w", t.name, err)
		}
		for _, e := range found {
			have[t] = append(have[t], e.GetTableEntry())
		}
	}
	return have, nil
}

// repairs returns the deletions, and then the other updates, that turn have into want.
func (t *table) repairs(have, want []*p4v1.TableEntry, modify bool) (stale, fresh []repair) {
	unclaimed := map[string]*p4v1.TableEntry{}
	for _, e := range have {
		unclaimed[t.describe(e)] = e
	}
	for _, e := range want {
		what := t.describe(e)
		if old, ok := unclaimed[what]; !ok {
			fresh = append(fresh, repair{what, &p4v1.Update{Type: p4v1.Update_INSERT, Entity: tableEntity(e)}})
		} else if modify && !t.sameAction(old, e) {
			fresh = append(fresh, repair{what, &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: tableEntity(e)}})
		}
		delete(unclaimed, what)
	}
	for _, e := range have {
		if what := t.describe(e); unclaimed[what] != nil {
			key := &p4v1.TableEntry{TableId: t.id, Match: e.GetMatch(), Priority: e.GetPriority()}
			stale = append(stale, repair{what, &p4v1.Update{Type: p4v1.Update_DELETE, Entity: tableEntity(key)}})
		}
	}
	return stale, fresh
}

// meterRepairs sets the meters of the setup, and clears those of queues and ports that it has lost.
func (l *link) meterRepairs(setup *Setup, have entries, weights map[queue.ID]int64) ([]repair, error) {
	want := map[cell]queue.Meter{}
	for id := range weights {
		want[cell{l.contract, id}], want[cell{l.shed, id}] = queue.Meter{}, queue.Meter{}
	}
	for _, q := range setup.Queues {
		want[cell{l.contract, q.ID}], want[cell{l.shed, q.ID}] = q.HoldSafe.Contract, q.HoldSafe.Shed
		if _, running := weights[q.ID]; running {
			delete(want, cell{l.shed, q.ID})
		}
	}
	var ports []Port
	for _, e := range have[l.ports] {
		ports = append(ports, Port{Number: int(l.ports.key(e, 0))})
	}
	for _, p := range append(ports, setup.Ports...) {
		for class, m := range p.Ingress {
			want[cell{l.ingress, queue.ID{Port: p.Number, Class: class}}] = m
		}
	}
	l.wantControlMeters(want, setup)

	// Another controller's entry may have no cell.
	maps.DeleteFunc(want, func(c cell, _ queue.Meter) bool { return c.meter.check(c.queue) != nil })
	wrong, err := l.wrongCells(want)
	if err != nil {
		return nil, fmt.Errorf("cannot read the meters: %w", err)
	}
	var repairs []repair
	for c := range wrong {
		repairs = append(repairs, c.repair(want[c]))
	}
	return repairs, nil
}

// address is a cell of a meter or counter.
type address struct {
	id    uint32
	index int64
}

// cloneRepairs points the clone session that makes reports at their receiver.
func (l *link) cloneRepairs(setup *Setup) ([]repair, error) {
	if setup.INT == nil {
		return nil, nil
	}
	session := func(replicas ...*p4v1.Replica) *p4v1.Entity {
		return &p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4v1.PacketReplicationEngineEntry{
			Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: &p4v1.CloneSessionEntry{SessionId: reportSession, Replicas: replicas}},
		}}}
	}
	found, err := l.read(l.ctx, session())
	if err != nil && status.Code(err) != codes.NotFound {
		return nil, fmt.Errorf("cannot read clone session %d: %w", reportSession, err)
	}
	port := uint32(setup.INT.reportPort())
	update := &p4v1.Update{Type: p4v1.Update_INSERT, Entity: session(&p4v1.Replica{EgressPort: port})}
	if len(found) > 0 {
		replicas := found[0].GetPacketReplicationEngineEntry().GetCloneSessionEntry().GetReplicas()
		if len(replicas) == 1 && replicas[0].GetEgressPort() == port {
			return nil, nil
		}
		update.Type = p4v1.Update_MODIFY
	}
	return []repair{{fmt.Sprint("clone session ", reportSession), update}}, nil
}
