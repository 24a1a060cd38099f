package contract_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

// shipped returns a topology that ships, with pairs of old and new text replaced.
func shipped(t testing.TB, name string, edits ...string) *config.Topology {
	t.Helper()
	data, err := os.ReadFile("../../../internal/testkit/released/testdata/topology-1/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	for i := 0; i < len(edits); i += 2 {
		if !strings.Contains(text, edits[i]) {
			t.Fatalf("%s has no %q", name, edits[i])
		}
		text = strings.ReplaceAll(text, edits[i], edits[i+1])
	}
	return parse(t, text)
}

func parse(t testing.TB, text string) *config.Topology {
	t.Helper()
	topology, err := config.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return topology
}

// hardest has every flow send all that its envelope allows, timed to hurt.
func hardest(topology *config.Topology) *config.Topology {
	for i := range topology.Traffic {
		f := &topology.Traffic[i]
		f.Kind, f.Rate, f.Burst = config.Worst, 0, 0
	}
	return topology
}

// bench is a simulation that remembers its verdicts.
type bench struct {
	*sim.Sim
	t        testing.TB
	topology *config.Topology
	verdicts map[string][]verdict
}

type verdict struct {
	port         int
	start, end   time.Duration // on the simulation's clock
	status       string
	valid, local bool
	causes       control.Causes
}

// start has telemetry, writes and messages each take up to half a tick.
func start(t testing.TB, topology *config.Topology, mode control.Mode, seed uint64, proposer func() propose.Proposer) *bench {
	t.Helper()
	b := &bench{t: t, topology: topology, verdicts: map[string][]verdict{}}
	record := func(s *control.Switch, tick *control.Tick) {
		offset := s.Origin.Sub(sim.Origin)
		v := verdict{tick.Port, offset + tick.Start, offset + tick.End, tick.Result.Status.String(), tick.Valid(), tick.Local, tick.Causes}
		b.verdicts[s.Config.Name] = append(b.verdicts[s.Config.Name], v)
	}
	var err error
	b.Sim, err = sim.New(sim.Options{
		Topology: topology, Mode: mode, Seed: seed,
		Proposer:       func(*config.Switch) propose.Proposer { return proposer() },
		Hooks:          func(*config.Switch) []control.Hooks { return []control.Hooks{{Settled: record}} },
		TelemetryDelay: topology.Tick / 2, WriteDelay: topology.Tick / 2, PeerDelay: topology.Tick / 2,
	})
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func starved(t testing.TB, topology *config.Topology) *bench {
	t.Helper()
	return start(t, topology, control.Certify, 1, propose.Starve)
}

// wantAll fails unless ok holds for each of a switch's ticks that lie within a
// span, on one port or, for 0, on all.
func (b *bench) wantAll(name string, port int, from, to time.Duration, what string, ok func(verdict) bool) {
	b.t.Helper()
	seen := false
	for _, v := range b.verdicts[name] {
		if v.start < from || v.end > to || port != 0 && v.port != port {
			continue
		}
		if seen = true; !ok(v) {
			b.t.Errorf("%s: from %v to %v every tick should be %s, but one is %+v", name, from, to, what, v)
			return
		}
	}
	if !seen {
		b.t.Errorf("%s has no verdict from %v to %v", name, from, to)
	}
}

func isValid(v verdict) bool   { return v.valid }
func isMissing(v verdict) bool { return v.status == "MISSING_ENVELOPE" }

// wantRecovery fails unless every tick is valid from a second on, and none so far was a lie.
func (b *bench) wantRecovery() {
	b.t.Helper()
	back := b.Now()
	b.Run(2 * time.Second)
	last := back
	for name, verdicts := range b.verdicts {
		b.wantAll(name, 0, back+time.Second, b.Now(), "valid", isValid)
		for _, v := range verdicts {
			if !v.valid {
				last = max(last, v.end)
			}
		}
	}
	b.t.Logf("all ticks were valid again after %v", (last - back).Round(time.Millisecond))
	b.wantNoLie()
}

func (b *bench) wantNoLie() {
	b.t.Helper()
	if n := b.Report().FalseCertificates; n > 0 {
		b.t.Errorf("%d false certificates", n)
	}
}

// wantKept fails unless nearly all ticks were valid, and no promise was broken on any.
func (b *bench) wantKept() {
	b.t.Helper()
	r := b.Report()
	if r.FalseCertificates > 0 || r.ValidShare() < 0.9 || len(r.Void) > 0 || len(r.Refused) > 0 {
		b.t.Errorf("%d false certificates, refused %v; %s", r.FalseCertificates, r.Refused, report.Outline(r.Summary))
	}
	for _, q := range r.Queues {
		if q.Broken.Total() > 0 {
			b.t.Errorf("a promise was broken: %+v", q)
		}
	}
	for _, c := range r.Contracts {
		if c.Breaches > 0 || c.State != contract.Valid {
			b.t.Errorf("a contract was not kept: %+v", c)
		}
	}
	for _, path := range check.Topology(b.topology).Network.Paths {
		for _, f := range r.Flows {
			if bound, ok := path.DelayBoundMs[f.Class]; ok && f.From == path.From && f.To == path.To && f.DelayMaxMs > bound {
				b.t.Errorf("a flow passed its path's bound of %v ms: %+v", bound, f)
			}
		}
	}
}

// received returns what a switch holds from a neighbour for a class.
func (b *bench) received(name, neighbour, class string) contract.Received {
	b.t.Helper()
	for _, r := range b.Agent(name).Exchange.Snapshot(b.Time()).Received {
		if r.Neighbour == neighbour && r.Class == class {
			return r
		}
	}
	b.t.Fatalf("%s needs no contract from %s for %s", name, neighbour, class)
	return contract.Received{}
}

// edited returns a Tamper that changes a copy of each message.
func edited(change func(*contract.Message)) func(*contract.Message) *contract.Message {
	return func(m *contract.Message) *contract.Message {
		c := clone(m)
		change(c)
		return c
	}
}

func clone(m *contract.Message) *contract.Message {
	c := *m
	c.Contracts = append(c.Contracts[:0:0], c.Contracts...)
	for i := range c.Contracts {
		c.Contracts[i].Parts = append(c.Contracts[i].Parts[:0:0], c.Contracts[i].Parts...)
	}
	if m.Layout != nil {
		c.Layout = &contract.Layout{Classes: append(m.Layout.Classes[:0:0], m.Layout.Classes...), Links: append(m.Layout.Links[:0:0], m.Layout.Links...)}
	}
	return &c
}
