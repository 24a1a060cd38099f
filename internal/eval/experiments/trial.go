package experiments

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/proposers"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/queue"
)

const (
	tick = 20 * time.Millisecond
	// mbit is one megabit a second, in bytes per second.
	mbit     = 1e6 / 8
	portRate = 10 * mbit
	// packet is the largest frame, in bytes.
	packet = 1514
	// egress is the number of the one certified port.
	egress = 2
)

// controllers are the paper's four.
var controllers = []control.Mode{control.Direct, control.Monitor, control.Clip, control.Certify}

// class is a class on the one port, with its flow.
type class struct {
	name string
	// rate (Mbit/s) and burst (kB) are its envelope, and keys the rest of its settings.
	rate, burst float64
	keys        string
	// flow gives the kind and size of its traffic, in a topology's words.
	flow string
}

// port describes one switch with one certified port of 10 Mbit/s.
type port struct {
	classes []class
	// As in the paper, a class doesn't borrow unless this says so.
	borrow bool
	// watched leaves the envelopes without meters.
	watched bool
}

// usualPort sends the most that the envelopes allow, which is 85% of the port.
func usualPort() port {
	return port{classes: []class{
		{"voice", 1, 3, "preset: latency, floor: 15%, max_backlog: 20kB", "kind: worst, packet: 400B"},
		{"video", 3, 12, "max_backlog: 60kB", "kind: worst"},
		{"bulk", 4.5, 24, "max_backlog: 120kB", "kind: worst"},
	}}
}

// bursty replaces the traffic by bursts at Poisson times, at a share of each envelope's rate.
func (p port) bursty(share float64) port {
	for i := range p.classes {
		c := &p.classes[i]
		c.flow = fmt.Sprintf("kind: bursty, rate: %.3fMbit, burst: %.0fB, packet: %dB", c.rate*share, c.burst*1000/6, min(packet, int(c.rate*500)))
	}
	return p
}

func (p port) topology() string {
	var classes, flows strings.Builder
	for i, c := range p.classes {
		code := fmt.Sprintf("dscp: [%d]", i+1)
		if i == len(p.classes)-1 {
			code = "default: true"
		}
		fmt.Fprintf(&classes, "  %s: {%s, %s, borrow: %t, envelope: {rate: %.4fMbit, burst: %.0fB, enforce: %t}}\n",
			c.name, code, c.keys, p.borrow, c.rate, 1000*c.burst, !p.watched)
		fmt.Fprintf(&flows, "  - {class: %s, from: h1, to: h2, %s}\n", c.name, c.flow)
	}
	return fmt.Sprintf(`tick: %v
classes:
%sswitches:
  s1: {target: embedded, write_deadline: %[1]v}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:%[3]d", to: h2, rate: 10Mbit, buffer: 400kB}
traffic:
%[4]s`, tick, &classes, egress, &flows)
}

// trial is one simulation of the agent and its switches.
type trial struct {
	topology string
	mode     control.Mode
	// proposer is a built-in one's name. custom, unless nil, takes its place.
	proposer string
	custom   propose.Proposer
	length   time.Duration
	// adjust may change the delays and the noise, and start may schedule events as the traffic begins.
	adjust func(*sim.Options)
	start  func(*sim.Sim)
	// probe runs as each tick starts, and settled once its verdict is known. Both
	// are given the tick's start, counted from the traffic's.
	probe   func(at time.Duration, a *sim.Agent)
	settled func(at time.Duration, sw string, t *control.Tick)
}

// noise is the most by which a sample's depth is wrong, in bytes.
const noise = 1500

// run has every sample come a tick late and noisy, and every write take half a tick.
func (t trial) run(seed uint64) (*sim.Sim, *report.Report, error) {
	topology, err := config.Parse("experiment", []byte(t.topology))
	if err != nil {
		return nil, nil, err
	}
	var (
		s     *sim.Sim
		began time.Time
	)
	hooks := control.Hooks{
		Prepare: func(sw *control.Switch) {
			if s != nil && t.probe != nil && s.Time().Sub(began) < t.length {
				t.probe(s.Time().Sub(began), s.Agent(sw.Config.Name))
			}
		},
		Settled: func(sw *control.Switch, settled *control.Tick) {
			if at := sw.Origin.Add(settled.Start).Sub(began); s != nil && t.settled != nil && at >= 0 && !settled.Missed {
				t.settled(at, sw.Config.Name, settled)
			}
		},
	}
	bySwitch := map[*config.Switch]propose.Proposer{}
	for _, sw := range topology.Switches {
		if bySwitch[sw] = t.custom; t.custom == nil {
			if bySwitch[sw], err = proposers.New(t.proposer, proposers.Options{Seed: seed}); err != nil {
				return nil, nil, err
			}
		}
	}
	options := sim.Options{
		Topology: topology, Mode: cmp.Or(t.mode, control.Certify), Seed: seed,
		Proposer:       func(sw *config.Switch) propose.Proposer { return bySwitch[sw] },
		Hooks:          func(*config.Switch) []control.Hooks { return []control.Hooks{hooks} },
		TelemetryDelay: late(1), WriteDelay: tick / 2, PeerDelay: tick / 4,
		Stress: sim.Stress{Noise: noise, Tolerance: noise, Regular: true},
	}
	if t.adjust != nil {
		t.adjust(&options)
	}
	if s, err = sim.New(options); err != nil {
		return nil, nil, err
	}
	began = s.Time()
	if t.start != nil {
		t.start(s)
	}
	s.Run(t.length)
	return s, s.Report(), nil
}

// late is the delay with which a decision has a sample from so many ticks before.
func late(ticks int) time.Duration { return max(0, time.Duration(ticks)*tick-time.Microsecond) }

// slowLink has the port run at a lower rate for part of a run.
func slowLink(s *sim.Sim, from, to time.Duration, rate float64) {
	// The port exists, and both speeds are positive.
	s.After(from, func() { _ = s.Agents[0].Switch.SetSpeed(egress, rate) })
	s.After(to, func() { _ = s.Agents[0].Switch.SetSpeed(egress, portRate) })
}

// delayMs is a quantile of the delays in a queue of the first switch.
func delayMs(s *sim.Sim, id queue.ID, quantile float64) float64 {
	return units.Milliseconds(s.Agents[0].Switch.Truth(id).Delay.Quantile(quantile))
}

// worstDelayMs is the highest delayMs among the first switch's queues.
func worstDelayMs(s *sim.Sim, quantile float64) (worst float64) {
	for id := range s.Agents[0].Switch.Queues() {
		worst = max(worst, delayMs(s, id, quantile))
	}
	return worst
}

// fullest is the highest peak backlog, as a percentage of its cap.
func fullest(r *report.Report) (peak float64) {
	for _, q := range r.Queues {
		peak = max(peak, 100*float64(q.PeakBacklog)/q.QMax)
	}
	return peak
}

func infeasible(t *control.Tick) bool { return t.Result.Status == certop.Infeasible }

// tally counts the ticks of which something is true.
type tally struct{ yes, all int }

func (t *tally) add(yes bool) {
	t.all++
	if yes {
		t.yes++
	}
}

func (t *tally) percent() float64 { return share(t.yes, t.all) }

// addVerdicts records what noLies needs.
func addVerdicts(out *sheet, series string, x any, r *report.Report) {
	out.add("valid_ticks", series, x, float64(r.Valid))
	out.add("false_certificates", series, x, float64(r.FalseCertificates))
}

// noLies is p4cert's own claim about every closed loop.
func noLies(t *chart.Table) Finding {
	lies, valid := t.All("false_certificates").Sum(), t.All("valid_ticks").Sum()
	return Finding{
		Ours: true, Claim: "No certificate is false.", Test: "there are valid ticks, and the switch saw no promise broken on any.",
		Holds: lies == 0 && valid > 0, Evidence: fmt.Sprintf("%.0f false certificates in %.0f valid ticks.", lies, valid),
	}
}

// statuses counts what the ticks of a trial reported.
type statuses struct{ certified, valid, infeasible, breach tally }

func (s *statuses) add(_ time.Duration, _ string, t *control.Tick) {
	s.certified.add(t.Certified)
	s.valid.add(t.Valid())
	s.infeasible.add(infeasible(t))
	s.breach.add(t.Causes&control.Breach != 0)
}
