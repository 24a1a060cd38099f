package p4rt

// This file attaches a session to a pipeline that is not p4cert's. The session
// then writes only its own queues' meter cells and weight entries, and never deletes.

import (
	"fmt"
	"slices"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/queue"
)

// attachment is the part of a binding that only another pipeline has.
type attachment struct {
	*config.Pipeline
	// counters are by the names that p4cert's own pipeline gives them.
	counters map[string]*array
	// weightParam is the position of the weight among its action's parameters.
	weightParam int
}

// bindAttached resolves the names that p gives. The client must have loaded info.
func bindAttached(c *client.Client, info *configv1.P4Info, p *config.Pipeline) (*binding, error) {
	r := resolver{client: c, info: info}
	b := &binding{info: info}
	a := &attachment{Pipeline: p, counters: map[string]*array{}}
	b.contract = r.indirectMeter(p.Meter, p)
	if p.ShedMeter != "" {
		if b.shed = r.indirectMeter(p.ShedMeter, p); b.shed.id == b.contract.id {
			r.fail(fmt.Errorf("%s can't be both the meter and the shed meter", p.Meter))
		}
	}
	for _, c := range [...][2]string{{"offered", p.Offered}, {"admitted", p.Admitted}, {"shed", p.Shed}} {
		if c[1] != "" {
			refuseDirect(&r, "counter", c[1], info.GetDirectCounters())
			counter, err := b.counter(c[1])
			r.fail(err)
			counter.layout, a.counters[c[0]] = p, counter
		}
	}
	if w := p.Weights; w != nil {
		params := slices.DeleteFunc([]string{w.Weight, w.Ceiling}, func(name string) bool { return name == "" })
		action := find(&r, "action", w.Action, info.GetActions())
		if len(action.GetParams()) == 2 && action.GetParams()[0].GetName() == w.Ceiling {
			slices.Reverse(params)
			a.weightParam = 1
		}
		b.weights = r.table(w.Table, []string{w.PortKey, w.ClassKey}, w.Action, params...)
		r.fail(checkWeightTable(find(&r, "table", w.Table, info.GetTables()), action))
	}
	b.attached = a
	if r.err != nil {
		return nil, fmt.Errorf("%v: %w", p.Pos, r.err)
	}
	return b, nil
}

func (r *resolver) indirectMeter(name string, layout *config.Pipeline) *array {
	refuseDirect(r, "meter", name, r.info.GetDirectMeters())
	m := r.meter(name)
	m.layout = layout
	return m
}

func refuseDirect[T interface{ GetPreamble() *configv1.Preamble }](r *resolver, kind, name string, direct []T) {
	for _, d := range direct {
		if d.GetPreamble().GetName() == name || d.GetPreamble().GetAlias() == name {
			r.fail(fmt.Errorf("%s %s is direct: its cells belong to a table's entries, but an indexed one is needed", kind, name))
		}
	}
}

func checkWeightTable(t *configv1.Table, action *configv1.Action) error {
	name := t.GetPreamble().GetName()
	switch {
	case t.GetIsConstTable() || t.GetImplementationId() != 0:
		return fmt.Errorf("table %s is constant or has an action profile, so weights can't be written to it", name)
	case slices.ContainsFunc(t.GetMatchFields(), func(f *configv1.MatchField) bool { return f.GetMatchType() != configv1.MatchField_EXACT }):
		return fmt.Errorf("table %s must match exactly on both of its keys", name)
	case !slices.ContainsFunc(t.GetActionRefs(), func(ref *configv1.ActionRef) bool {
		return ref.GetId() == action.GetPreamble().GetId() && ref.GetScope() != configv1.ActionRef_DEFAULT_ONLY
	}):
		return fmt.Errorf("the entries of table %s can't have action %s", name, action.GetPreamble().GetName())
	}
	return nil
}

// parts are those of a setting for which the pipeline has a place.
func (b *binding) parts() writes.Part {
	parts := writes.Contract
	if b.weights != nil {
		parts |= writes.Weight
	}
	if b.shed != nil {
		parts |= writes.Shed
	}
	return parts
}

// weightMatch is the key of a queue's weight, or nil if the pipeline has no weights.
func (b *binding) weightMatch(id queue.ID) []*p4v1.FieldMatch {
	if b.weights == nil {
		return nil
	}
	if b.attached != nil {
		id.Class = b.attached.ClassIDs[id.Class]
	}
	return b.queueMatch(b.weights, id)
}

func (b *binding) weightEntry(match []*p4v1.FieldMatch, s *queue.Setting) *p4v1.TableEntry {
	if b.attached == nil {
		return b.weights.entry(match, weightUnits(s.Weight), weightUnits(s.Ceiling))
	}
	unit := int64(b.attached.Weights.Unit)
	params := []uint64{uint64(s.Weight / unit), uint64(s.Ceiling / unit)}[:len(b.weights.params)]
	if b.attached.weightParam == 1 {
		slices.Reverse(params)
	}
	return b.weights.entry(match, params...)
}

// checkAttached reports what the pipeline has no room for.
func (b *binding) checkAttached(setup *Setup, topRate int64) error {
	arrays := []*array{b.contract, b.shed, b.attached.counters["offered"], b.attached.counters["admitted"], b.attached.counters["shed"]}
	var widest []*p4v1.TableEntry
	for _, q := range setup.Queues {
		if q.ID.Class >= len(b.attached.ClassIDs) {
			return fmt.Errorf("%v has no class id", q.ID)
		}
		for _, a := range arrays {
			if a == nil {
				continue
			}
			if err := a.check(q.ID); err != nil {
				return err
			}
		}
		if b.weights != nil {
			widest = append(widest, b.weightEntry(b.weightMatch(q.ID), &queue.Setting{Weight: topRate, Ceiling: topRate}))
		}
	}
	if b.weights == nil {
		return nil
	}
	return b.weights.check(widest)
}

// reconcileAttached is reconcile for another pipeline. Of a setup it takes only the queues.
func (l *link) reconcileAttached(setup *Setup) (int, error) {
	if err := l.checkAttached(setup, l.session.opts.TopRate); err != nil {
		return 0, permanent{fmt.Errorf("%v: %w", l.attached.Pos, err)}
	}
	if l.session.opts.ReadOnly {
		return 0, nil
	}
	if err := l.awaitWrite(l.ctx); err != nil {
		return 0, err
	}
	want := map[cell]queue.Meter{}
	for _, q := range setup.Queues {
		want[cell{l.contract, q.ID}] = q.HoldSafe.Contract
	}
	wrong, err := l.wrongCells(want)
	if err != nil {
		return 0, fmt.Errorf("cannot read meter %s: %w", l.contract.name, err)
	}
	repairs, weights, err := l.missingWeights(setup)
	if err != nil {
		return 0, err
	}
	for _, q := range setup.Queues {
		c := cell{l.contract, q.ID}
		if _, differs := wrong[c]; differs {
			repairs = append(repairs, c.repair(want[c]))
		}
	}
	if err := l.repair(repairs); err != nil {
		return 0, err
	}
	l.startWriter(setup, weights)
	return len(repairs), nil
}

// missingWeights returns the insertions of the entries that the queues lack,
// and the weights of those that they have.
func (l *link) missingWeights(setup *Setup) (insertions []repair, weights map[queue.ID]int64, err error) {
	if l.weights == nil {
		return nil, nil, nil
	}
	have, err := l.readTables([]*table{l.weights})
	if err != nil {
		return nil, nil, err
	}
	existing := map[string]*p4v1.TableEntry{}
	for _, e := range have[l.weights] {
		existing[l.weights.describe(e)] = e
	}
	weights = map[queue.ID]int64{}
	for _, q := range setup.Queues {
		e := l.weightEntry(l.weightMatch(q.ID), &q.HoldSafe)
		if old := existing[l.weights.describe(e)]; old != nil {
			weights[q.ID] = int64(l.weights.param(old, l.attached.weightParam)) * int64(l.attached.Weights.Unit)
		} else {
			insertions = append(insertions, repair{l.weights.describe(e), &p4v1.Update{Type: p4v1.Update_INSERT, Entity: tableEntity(e)}})
		}
	}
	return insertions, weights, nil
}

// counter returns the counter that stands for one of p4cert's own.
func (a *attachment) counter(name string) (*array, error) {
	if c := a.counters[name]; c != nil {
		return c, nil
	}
	return nil, fmt.Errorf("the topology names no %s counter", name)
}
