package sim_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

const anotherPipeline = `{target: other, p4runtime: "127.0.0.1:1", gnmi: "127.0.0.1:2", pipeline: {meter: m, shed_meter: s, index: port*8 + class,
  weights: {table: t, action: a, port_key: p, class_key: c, weight: w, ceiling: c, unit: 1kbit}}}`

var (
	linkRate   = regexp.MustCompile(`to: h2, rate: (\d+)kbit`)
	packetSize = regexp.MustCompile(`packet: \d+B`)
	flowLine   = regexp.MustCompile(`(?m)^  - \{class.*\n`)
)

// randomNetwork grows a random port into something that still passes check: a port with small frames,
// limits or no hold-safe, two ports that share a limit, or a line of switches.
func randomNetwork(t testing.TB, random *rand.Rand) (*config.Topology, string) {
	for shape := random.IntN(20); ; {
		port, text := randomTopology(t, random)
		edit := func(pairs ...string) { text = strings.NewReplacer(pairs...).Replace(text) }
		rate, flows := linkRate.FindStringSubmatch(text)[1], strings.Join(flowLine.FindAllString(text, -1), "")
		s1 := fmt.Sprintf("{silence: %v}", port.Tick*time.Duration([]int{8, 12, 12, 12, 30}[random.IntN(5)])/4)
		switch {
		case shape < 2 && rate != "2000":
			continue
		case shape < 2:
			edit("rate: 2000kbit}\ntraffic", "rate: 2000kbit, overhead: 24B}\ntraffic")
			text = packetSize.ReplaceAllStringFunc(text, func(string) string { return []string{"packet: 60B", "packet: 200B", "packet: 1514B"}[random.IntN(3)] })
		case shape < 4:
			s1 = anotherPipeline
			edit("ecn: true", "ecn: false")
		case shape < 6:
			edit("traffic:\n", fmt.Sprintf("  - {from: \"s1:3\", to: h3, rate: %skbit}\nlimits: [{classes: [c0], ports: [\"s1:2\", \"s1:3\"], max: %skbit}]\ntraffic:\n", rate, rate))
			text += strings.ReplaceAll(flows, "to: h2", "to: h3")
		case shape < 10:
			edit("s1: {}", "s1: {}, s2: {}, s3: {}", `"s1:2", to: h2`, `"s3:2", to: h2`, "traffic:\n", fmt.Sprintf(
				"  - {from: \"s1:2\", to: \"s2:1\", rate: %skbit}\n  - {from: \"s2:2\", to: \"s3:1\", rate: %[1]skbit}\n  - {from: h3, to: \"s2:3\"}\ntraffic:\n", rate))
			if text += strings.ReplaceAll(flows, "from: h1", "from: h3"); shape < 8 {
				edit("traffic:\n", "contracts: {}\ntraffic:\n")
			}
		}
		edit("s1: {}", "s1: "+s1, "shed: 100%", "flagged_cap: 10%, shed: 100%")
		if topology := parse(t, text); len(check.Conflicts(topology, topology.Switches...)) == 0 {
			return topology, text
		}
	}
}

// ordeal puts one network through faults, and tells which broken promises they excuse.
type ordeal struct {
	*sim.Sim
	random *rand.Rand
	tick   time.Duration
	// stopAt has the next agent that decides stop before it writes.
	stopAt func()
	// A loss is a fault that takes away what promises assume. It lasts until every port has been valid again.
	losses []*loss
	apart  int
	found  []finding
}

type loss struct {
	// spares is how many kinds of promise must hold all the same.
	spares      plan.Kind
	from, until time.Duration
	// waiting holds the ports that are yet to recover, once the fault itself is over.
	waiting map[*plan.Port]bool
	over    bool
}

type finding struct {
	promise  plan.Kind
	broken   truth.Kind
	from, to time.Duration
}

func (o *ordeal) ticks(most float64) time.Duration {
	return time.Duration(most * o.random.Float64() * float64(o.tick))
}

// agentFault starts a fault that every standing and leased promise must survive, and returns what ends it.
func (o *ordeal) agentFault(a *sim.Agent) (end func()) {
	hold := func(fault *bool) func() {
		*fault = true
		return func() { *fault = false }
	}
	switch o.random.IntN(12) {
	case 0:
		return hold(&a.Frozen)
	case 1: // between a decision and its write
		o.stopAt = func() { a.Frozen = true }
		return func() { a.Frozen, o.stopAt = false, nil }
	case 2:
		return hold(&a.Blind)
	case 3:
		return hold(&a.FailingWrites)
	case 4, 5:
		a.WriteLag = o.ticks([]float64{1, 3, 8}[o.random.IntN(3)])
		return func() { a.WriteLag = 0 }
	case 6:
		a.ReplyLag = o.ticks(5)
		return func() { a.ReplyLag = 0 }
	case 7: // killed, and replaced later
		a.Frozen = true
		return func() { a.Frozen = false; a.Restart() }
	case 8:
		[]func(){a.Restart, a.Reconnect}[o.random.IntN(2)]()
	case 9:
		a.Switch.ResetCounters()
	case 10:
		return hold(&a.Partitioned)
	case 11:
		port := a.Control.Ports[0]
		if class := o.random.IntN(len(port.Plan.Queues)); port.Plan.Queues[class].Unbounded() {
			port.Flag(class, !port.View(class).Flagged)
		}
	}
	return func() {}
}

// loseAssumption starts a loss, and returns what ends its fault.
func (o *ordeal) loseAssumption(a *sim.Agent) (end func()) {
	l, port, mend := &loss{from: o.Now(), until: time.Hour}, a.Control.Ports[0].Plan, func() {}
	switch o.random.IntN(3) {
	case 0:
		a.RestartSwitch()
	case 1:
		_ = a.Switch.SetSpeed(port.Config.Number, port.Rate*o.random.Float64())
		mend = func() { _ = a.Switch.SetSpeed(port.Config.Number, port.Rate) }
	case 2:
		a.Switch.Neglect(true)
		l.spares, mend = plan.Leased, func() { a.Switch.Neglect(false) }
	}
	o.losses = append(o.losses, l)
	return func() {
		mend()
		l.over, l.waiting, l.until = true, map[*plan.Port]bool{}, o.Now()
		for _, a := range o.Agents {
			for _, port := range a.Control.Ports {
				l.waiting[port.Plan] = true
			}
		}
	}
}

// lasting returns the loss that has not ended, or nil.
func (o *ordeal) lasting() *loss {
	if n := len(o.losses); n > 0 && (!o.losses[n-1].over || len(o.losses[n-1].waiting) > 0) {
		return o.losses[n-1]
	}
	return nil
}

func (o *ordeal) settled(s *control.Switch, t *control.Tick) {
	if l := o.lasting(); l != nil {
		o.apart++
		if start := s.Origin.Add(t.Start).Sub(sim.Origin); l.over && t.Valid() && start >= l.until {
			delete(l.waiting, s.Port(t.Port).Plan)
			l.until = max(l.until, start)
		}
	}
}

func (o *ordeal) excused(f finding) bool {
	return slices.ContainsFunc(o.losses, func(l *loss) bool {
		return f.promise >= l.spares && f.to >= l.from && (f.from <= l.until || l == o.lasting())
	})
}

func (o *ordeal) run(lossy bool) {
	for o.Now() < ticksPerSeed*o.tick {
		o.Run(o.ticks(30))
		for range 1 + o.random.IntN(3) {
			a, fault := o.Agents[o.random.IntN(len(o.Agents))], o.agentFault
			if lossy && o.lasting() == nil && o.random.IntN(8) == 0 {
				fault = o.loseAssumption
			}
			o.After(o.ticks([]float64{2, 5, 10, 40}[o.random.IntN(4)]), fault(a))
			o.Run(o.ticks(3))
		}
	}
	o.Run(50 * o.tick)
}

// ordeals runs one after another, until judge has been told of enough ticks or returns false.
func ordeals(t *testing.T, stress sim.Stress, judge func(o *ordeal, r *report.Report, scene string) bool) {
	for seed, ticks := *searchFrom, 0; ticks < *searchTicks; seed++ {
		o := &ordeal{random: rand.New(rand.NewPCG(seed, 4))}
		topology, text := randomNetwork(t, o.random)
		proposer := o.random.IntN(4)
		options := options(topology, control.Certify, seed, func() propose.Proposer {
			return []propose.Proposer{propose.Starve(), propose.Random(seed), newErratic(seed), newErratic(seed)}[proposer]
		})
		options.Stress, options.PeerDelay = stress, topology.Tick/4
		options.Hooks = func(*config.Switch) []control.Hooks { return []control.Hooks{{Settled: o.settled}} }
		options.Enter = func(stage sim.Stage) {
			if stage == sim.Writing && o.stopAt != nil {
				o.stopAt()
			}
		}
		var err error
		if o.Sim, err = sim.New(options); err != nil {
			t.Fatal(err)
		}
		o.tick, o.Judge.Found = topology.Tick, func(promise plan.Kind, broken truth.Kind, from, to time.Duration) {
			o.found = append(o.found, finding{promise, broken, from, to})
		}
		o.run(o.random.IntN(3) == 0)
		r := o.Report()
		if ticks += r.Ticks; !judge(o, r, fmt.Sprintf("seed %d, proposer %d:\n%s", seed, proposer, text)) {
			return
		}
	}
}

// unexcused returns the first standing or leased promise that was broken for no good reason.
func (o *ordeal) unexcused() (finding, bool) {
	i := slices.IndexFunc(o.found, func(f finding) bool { return f.promise != plan.Watched && !o.excused(f) })
	if i < 0 {
		return finding{}, false
	}
	return o.found[i], true
}

func TestSearchOfEveryTick(t *testing.T) {
	total, apart, unseen, failed := control.NewSummary(), 0, 0, 0
	queues, broken := report.Broken{}, report.Broken{}
	ordeals(t, sim.Stress{}, func(o *ordeal, r *report.Report, scene string) bool {
		f, found := o.unexcused()
		// With no debt counter, a link that is slow only between two samples can't be seen.
		if o.Judge.Topology.Switches[0].Target == config.Other && !slices.ContainsFunc(o.found, func(f finding) bool { return !o.excused(f) }) {
			unseen += r.FalseCertificates
		} else if found || r.FalseCertificates > 0 {
			failed++
			t.Errorf("%d false certificates; broken: %v, first %v %v at %v; %s", r.FalseCertificates, r.Broken, f.promise, f.broken, f.to, scene)
		}
		total.Merge(r.Summary)
		apart += o.apart
		for _, q := range r.Queues {
			queues[q.Kind.String()]++
		}
		for kind, ticks := range r.BrokenAs {
			broken[kind] += ticks
		}
		return failed < 5
	})
	t.Logf("%s Queues: %v. Ticks without what promises assume: %d, with %d false certificates in another pipeline. Broken on those, or watched: %v.",
		report.Outline(total), queues, apart, unseen, broken)
}

func TestSearchOfEveryTickFailsWithoutLeases(t *testing.T) {
	found := false
	ordeals(t, sim.Stress{Unleased: true}, func(o *ordeal, _ *report.Report, _ string) bool {
		_, found = o.unexcused()
		return !found
	})
	if !found {
		t.Error("no promise was broken")
	}
}
