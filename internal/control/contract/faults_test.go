package contract_test

import (
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/traffic"
)

const (
	tick    = 20 * time.Millisecond
	horizon = 10 * tick
)

func TestUpstreamFaults(t *testing.T) {
	faults := map[string]func(a *sim.Agent, on bool){
		"frozen":      func(a *sim.Agent, on bool) { a.Frozen = on },
		"partitioned": func(a *sim.Agent, on bool) { a.Partitioned = on },
		"blind":       func(a *sim.Agent, on bool) { a.Blind = on },
		"killed": func(a *sim.Agent, on bool) {
			if a.Frozen = on; !on {
				a.Restart()
			}
		},
		"back with its clock an hour ahead": func(a *sim.Agent, on bool) {
			if a.Frozen, a.Skew = on, time.Hour; !on {
				a.Restart()
			}
		},
		"delayed": func(a *sim.Agent, on bool) {
			if a.Delay = 0; on {
				a.Delay = 300 * time.Millisecond
			}
		},
	}
	for _, place := range []struct{ network, upstream, downstream string }{
		{"fork-join", "a", "b"}, {"ring", "s1", "s2"}, {"leaf-spine", "spine1", "leaf3"},
	} {
		for name, fault := range faults {
			t.Run(place.network+"/"+name, func(t *testing.T) {
				b := starved(t, shipped(t, place.network))
				b.Run(time.Second)
				began := b.Now()
				fault(b.Agent(place.upstream), true)
				b.Run(3 * time.Second)
				// The last contract may have been made just before the fault.
				first := b.Agent(place.downstream).Control.Ports[0].Plan.Config.Number
				b.wantAll(place.downstream, first, began+horizon, b.Now(), "missing its envelope", isMissing)
				fault(b.Agent(place.upstream), false)
				b.wantRecovery()
			})
		}
	}
}

func TestContractOutlastsAShortSilence(t *testing.T) {
	b := starved(t, shipped(t, "fork-join"))
	b.Run(time.Second)
	began := b.Now()
	b.Agent("a").Frozen = true
	b.Run(horizon / 2)
	b.Agent("a").Frozen = false
	b.Run(time.Second)
	b.wantAll("b", 0, began-horizon, began+2*tick, "valid", isValid)
	b.wantNoLie()
}

// A message's age counts against its horizon, though no clock is shared.
func TestDelayShortensAContract(t *testing.T) {
	b := starved(t, shipped(t, "fork-join"))
	b.Agent("a").Delay = 100 * time.Millisecond
	b.Run(2 * time.Second)
	b.wantAll("b", 0, time.Second, b.Now(), "valid", isValid)
	if left := b.received("b", "a", "voice").LeftMs; left > 100 {
		t.Errorf("a contract of 200 ms that took 100 ms to come has %v ms left", left)
	}
	b.Agent("a").Delay = horizon
	b.Run(time.Second)
	if r := b.Report(); r.Refused[contract.Stale] == 0 {
		t.Errorf("refused %v, and none as stale", r.Refused)
	}
}

// flood adds steady traffic until the returned function is called.
func (b *bench) flood(class, from, to int, bits float64) (stop func()) {
	hosts := b.topology.Hosts
	flow := config.Flow{Class: class, From: hosts[from-1], To: hosts[to-1], Kind: config.Steady, Rate: bits / 8, Packet: 1000}
	source, err := traffic.ForFlow(b.topology, flow, 1)
	if err != nil {
		b.t.Fatal(err)
	}
	return b.Network.AddFlow(flow, source).Stop
}

// unmetered leaves voice's envelope as an assumption.
var unmetered = []string{"burst: 2kB}", "burst: 2kB, enforce: false}"}

func TestBreachIsWithdrawnHopByHop(t *testing.T) {
	b := starved(t, shipped(t, "fork-join", append(unmetered, "max_delay: 150ms", "max_delay: 250ms")...))
	b.Run(time.Second)
	began, stop := b.Now(), b.flood(0, 1, 4, 1e6)
	b.Run(2 * time.Second)
	if first, second := b.received("c", "a", "voice"), b.received("b", "c", "voice"); first.Reason != "breach" || second.State != contract.Withdrawn {
		t.Errorf("a tells c %+v, and c tells b %+v", first.Entry, second.Entry)
	}
	b.wantAll("b", 4, began+time.Second/2, b.Now(), "missing its envelope", isMissing)
	if straight := b.received("b", "a", "voice"); straight.State != contract.Valid {
		t.Errorf("the link that the breach did not touch has %+v", straight.Entry)
	}
	stop()
	b.wantRecovery()
}

func TestWithdrawalDoesNotCircleTheRing(t *testing.T) {
	b := starved(t, shipped(t, "ring", unmetered...))
	b.Run(time.Second)
	var stops []func()
	for from := 1; from <= 4; from++ {
		stops = append(stops, b.flood(0, from, (from+1)%4+1, 3e6))
	}
	b.Run(time.Second)
	b.wantAll("s1", 0, b.Now()-time.Second/2, b.Now(), "not valid", func(v verdict) bool { return !v.valid })
	for _, stop := range stops {
		stop()
	}
	b.Run(time.Second) // every buffer is full
	b.wantRecovery()
}

func TestInfeasibleTickIsWithdrawn(t *testing.T) {
	b := starved(t, shipped(t, "fork-join"))
	b.Run(time.Second)
	if err := b.Agent("a").Switch.SetSpeed(2, 1e6/8); err != nil {
		t.Fatal(err)
	}
	b.Run(2 * time.Second)
	if video := b.received("b", "a", "video"); video.State != contract.Withdrawn {
		t.Errorf("a link too slow for video still promises %+v", video.Entry)
	}
	b.wantAll("b", 4, time.Second, b.Now(), "valid, as that link doesn't feed it", isValid)
	b.wantNoLie()
}

// understate has a contract claim a tenth of the truth, and never be withdrawn.
func understate(m *contract.Message) {
	for i := range m.Contracts {
		c := &m.Contracts[i]
		if c.Withdrawn = 0; c.Class == 1 {
			c.Burst /= 10
			for j := range c.Parts {
				c.Parts[j].Rate /= 10
			}
		}
	}
}

// No withdrawal comes at all, so this also covers one that comes too late.
func TestBrokenContractIsBlamedAndVoids(t *testing.T) {
	for seed := range uint64(5) {
		topology := hardest(shipped(t, "fork-join", "max_backlog: 200kB", "max_backlog: 60kB, borrow: false"))
		own := &topology.Switches[1].Port(3).Classes[1].Envelope
		own.Rate, own.Burst = 0, 0
		b := start(t, topology, control.Certify, seed, propose.Starve)
		b.Agent("a").Tamper, b.Agent("c").Tamper = edited(understate), edited(understate)
		b.Run(5 * time.Second)
		b.wantNoLie()
		r := b.Report()
		if r.Void["breach"] == 0 || r.PromisesBroken == 0 {
			t.Errorf("seed %d: the lie voided %v and broke %d promises, so it proves nothing", seed, r.Void, r.PromisesBroken)
		}
	}

	b := starved(t, hardest(shipped(t, "fork-join")))
	b.Agent("c").Tamper = edited(understate)
	b.Run(2 * time.Second)
	var blamed []string
	for _, c := range b.Report().Contracts {
		if c.Breaches > 0 {
			blamed = append(blamed, c.Switch+" blames "+c.Neighbour+" for "+c.Class)
		}
	}
	if want := []string{"b blames c for video"}; !slices.Equal(blamed, want) {
		t.Errorf("got %q, want %q", blamed, want)
	}
}

func TestDeclaredFractionIsWatched(t *testing.T) {
	// All of c's video is in fact for h3, and a's for h4: half each.
	declare := func(fraction string) *bench {
		topology := hardest(shipped(t, "fork-join", "missing: hold", `inflows: {"b:2": {fractions: {video: {h4: `+fraction+`}}}}`))
		own := &topology.Switches[1].Port(4).Classes[1].Envelope
		own.Rate, own.Burst = 0, 0
		b := starved(t, topology)
		b.Run(5 * time.Second)
		return b
	}
	b := declare("60%")
	b.wantKept()
	if got := b.Agent("b").Control.Port(4).View(1).Envelope; got != 0.6*3e6/8 {
		t.Errorf("the envelope is %v B/s", got)
	}
	b = declare("10%")
	b.wantNoLie()
	if r := b.Report(); r.Void["breach"] < 100 {
		t.Errorf("a fraction far too low voided only %v", r.Void)
	}
}

func TestRingStartsFromCold(t *testing.T) {
	b := starved(t, hardest(shipped(t, "ring")))
	b.Run(time.Second)
	before := b.received("s2", "s1", "video")
	for range 5 {
		for _, a := range b.Agents {
			a.Restart()
		}
		b.wantRecovery()
	}
	if after := b.received("s2", "s1", "video"); after.RateBps != before.RateBps || after.Burst != before.Burst {
		t.Errorf("the contract drifted from %+v to %+v", before.Entry, after.Entry)
	}
}
