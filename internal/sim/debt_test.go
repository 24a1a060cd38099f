package sim_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/telemetry"
)

// Class a's bursts drain within two samples even at 40%, so samples prove no shortfall.
const halfFloor = `
tick: 50ms
classes:
  a: {dscp: [EF], floor: 50%, max_backlog: 60kB, envelope: {rate: 3Mbit, burst: 45kB}}
  b: {default: true, shed: 100%}
switches: {s1: {sample_interval: 50ms}}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
traffic:
  - {class: a, from: h1, to: h2, kind: worst}`

// hide leaves the speed and more out of the samples, for an agent that has never seen them.
func hide(s *sim.Sim, withheld telemetry.Fields) *sim.Agent {
	a := s.Agents[0]
	a.SpeedUnknown, a.Withheld = true, withheld
	s.Run(a.Control.Ports[0].Plan.Tick)
	a.Restart()
	return a
}

func TestALinkSecretlyUnderAFloorGivesNoFalseCertificate(t *testing.T) {
	for name, withheld := range map[string]telemetry.Fields{"with the counter": 0, "without it": telemetry.Alarms} {
		s, err := sim.New(options(parse(t, halfFloor), control.Certify, 1, propose.Starve))
		if err != nil {
			t.Fatal(err)
		}
		if err := hide(s, withheld).Switch.SetSpeed(2, 0.4*1250e3); err != nil {
			t.Fatal(err)
		}
		s.Run(time.Minute)
		r := s.Report()
		t.Logf("%s: %s %d false certificates.", name, report.Outline(r.Summary), r.FalseCertificates)
		if r.Broken["floor"] == 0 || r.Valid == 0 || (r.FalseCertificates == 0) != (withheld == 0) {
			t.Errorf("%s: %d false certificates; promises broken: %v", name, r.FalseCertificates, r.Broken)
		}
	}
}

// Here a weight beneath a priority class keeps rising just as that class takes its burst.
func TestAHealthyLinkRaisesNoAlarm(t *testing.T) {
	topology := parse(t, `
tick: 5ms
classes:
  a: {default: true, priority: true, envelope: {rate: 4400kbit, burst: 6402B}}
  b: {dscp: [2], max_backlog: 41kB, shed: 30%, envelope: {rate: 5200kbit, burst: 1974B}}
  c: {dscp: [3], preset: throughput, envelope: {rate: 1300kbit, burst: 17431B}}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic:
  - {class: a, from: h1, to: h2, packet: 1514B, kind: worst}
  - {class: b, from: h1, to: h2, packet: 700B, rate: 10400kbit}
  - {class: c, from: h1, to: h2, packet: 700B, rate: 2600kbit}`)
	const seed = 2431
	r := run(t, options(topology, control.Certify, seed, func() propose.Proposer { return propose.Random(seed) }), 30*time.Second)
	if wantKept(t, r); r.Void["tracking"] > 0 {
		t.Error(report.Outline(r.Summary))
	}
}

// secretSpeeds slows, stalls and restores the link, often for less than a sample.
func secretSpeeds(withheld telemetry.Fields) func(*sim.Sim, *rand.Rand, time.Duration) {
	return func(s *sim.Sim, random *rand.Rand, tick time.Duration) {
		a := hide(s, withheld)
		port := a.Control.Ports[0].Plan
		for s.Now() < ticksPerSeed*tick {
			for _, share := range []float64{1, []float64{0, 0.02, 0.5, 1, 1}[random.IntN(5)] * random.Float64()} {
				_ = a.Switch.SetSpeed(port.Config.Number, share*port.Rate)
				s.Run(time.Duration([]float64{0.5, 3, 40}[random.IntN(3)] * random.Float64() * float64(tick)))
			}
		}
	}
}

func TestSearchWithSecretSpeeds(t *testing.T) {
	search(t, control.Certify, secretSpeeds(0), func(r *report.Report) {
		if r.FalseCertificates > 0 {
			t.Errorf("%d false certificates: %+v\n%+v", r.FalseCertificates, r.Queues, r.Flows)
		}
	})
}

func TestSearchFindsFalseCertificatesWithoutTheDebtCounter(t *testing.T) {
	lies := 0
	search(t, control.Certify, secretSpeeds(telemetry.Alarms), func(r *report.Report) { lies += r.FalseCertificates })
	if lies == 0 {
		t.Error("no false certificate")
	}
}

func TestSamplesThatSuggestASlowSchedulerVoidTicksOnHTB(t *testing.T) {
	for _, interval := range []string{"10ms", "50ms"} {
		for _, share := range []float64{0.2, 0.4, 0.45, 1} {
			topology := parse(t, strings.NewReplacer("sample_interval: 50ms", "target: bmv2-htb, sample_interval: "+interval, "60kB", "90kB").Replace(halfFloor))
			s, err := sim.New(options(topology, control.Certify, 1, propose.Starve))
			if err != nil {
				t.Fatal(err)
			}
			if err := hide(s, 0).Switch.SetSpeed(2, share*1250e3); err != nil {
				t.Fatal(err)
			}
			s.Run(time.Minute)
			r := s.Report()
			t.Logf("%s, %g: %d false certificates; %s", interval, share, r.FalseCertificates, report.Outline(r.Summary))
			if r.FalseCertificates > 0 || share == 1 && r.ValidShare() < 0.99 {
				t.Fail()
			}
		}
	}
}
