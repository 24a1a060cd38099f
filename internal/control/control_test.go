package control_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

const (
	tick = 20 * time.Millisecond
	// The class under test may send 6 kB a tick and a burst of 8 kB.
	rate, burst = 300e3, 8000
)

var origin = time.Unix(1000, 0)

// script drives one port by hand. Its first class is under test; the second is idle.
type script struct {
	*control.Switch
	t    *testing.T
	plan *plan.Port
	now  time.Duration
	// depth and sent are what the next sample says of the first class.
	depth, sent uint64
	// speed is reported if it is not zero.
	speed     uint64
	blind     bool
	outcome   writes.Result
	writeTime time.Duration
	verdicts  []control.Causes
}

func newScript(t *testing.T, target, class string) *script {
	t.Helper()
	topology, err := config.Parse("test.yaml", []byte(fmt.Sprintf(`
classes:
  a: {dscp: [EF], max_backlog: 100kB, drift_threshold: 100%%, envelope: {rate: 2.4Mbit, burst: 8kB}, %s}
  b: {default: true, envelope: {rate: 1Mbit, burst: 2kB}}
switches: {s1: {target: %s}}
links: [{from: "s1:1", to: h1, rate: 10Mbit}]`, class, target)))
	if err != nil {
		t.Fatal(err)
	}
	sw := topology.Switches[0]
	s := &script{t: t, plan: plan.Switch(topology, sw)[0]}
	s.Switch = control.NewSwitch(sw, []*plan.Port{s.plan}, control.Options{Mode: control.Certify, Origin: origin},
		control.Hooks{Settled: func(_ *control.Switch, t *control.Tick) { s.verdicts = append(s.verdicts, t.Causes) }})
	s.step(0)
	s.step(0)
	return s
}

// step runs a tick that begins with a sample, and proposes a rate for the first class.
func (s *script) step(proposed float64) *control.Tick {
	var samples []telemetry.Sample
	for class := 0; class < 2 && !s.blind; class++ {
		at := origin.Add(s.now)
		samples = append(samples, telemetry.Sample{
			Queue: queue.ID{Port: 1, Class: class}, Earliest: at, Latest: at, Stamp: s.now + 1, Fields: telemetry.Depth | telemetry.Sent | telemetry.Dropped,
		})
		samples[0].Depth, samples[0].Sent = s.depth, s.sent
		if s.speed > 0 {
			samples[0].Speed, samples[0].Fields = s.speed, samples[0].Fields|telemetry.Speed
		}
	}
	s.Update(s.now, samples)
	proposal := &propose.Proposal{Ports: []propose.PortProposal{{Port: 1, Rates: []float64{proposed, 0}}}}
	if err := s.Validate(proposal); err != nil {
		s.t.Fatal(err)
	}
	ticks, err := s.Decide(proposal)
	if err != nil {
		s.t.Fatal(err)
	}
	s.Wrote(s.now, s.now+s.writeTime, []writes.Result{s.outcome, {}}, writes.Receipt{Lapses: s.Origin.Add(s.now + s.plan.Switch.Silence)})
	s.now += tick
	return ticks[0]
}

func bound(t *control.Tick) float64 { return t.Problem.Classes[0].Backlog }

// The slotted update gives an empty queue served at its envelope a bound of
// zero, but a burst can land before any of that service.
func TestTheBoundHoldsBackABurstAndAPacket(t *testing.T) {
	s := newScript(t, "embedded", "")
	s.step(rate)
	if got := bound(s.step(rate)); got < burst+s.plan.Packet || got > burst+s.plan.Allowance {
		t.Errorf("the bound is %v", got)
	}
}

func TestABurstIsCountedOnceHoweverOldTheSample(t *testing.T) {
	s := newScript(t, "embedded", "")
	s.step(rate)
	fresh := bound(s.step(rate))
	s.blind = true
	s.step(rate)
	if stale := bound(s.step(rate)); stale != fresh {
		t.Errorf("the bound went from %v to %v while service matched the envelope", fresh, stale)
	}
}

func TestUnusedServiceIsNotCredited(t *testing.T) {
	s := newScript(t, "embedded", "")
	s.step(3 * rate)
	empty := bound(s.step(3 * rate))
	s.blind = true
	s.step(0)
	if got := bound(s.step(0)); got < empty+0.9*rate*tick.Seconds() {
		t.Errorf("the bound went from %v to only %v over a tick without service", empty, got)
	}
}

// On HTB a queue that was held low wakes late, so it is never held at nothing,
// and a raise isn't counted at once.
func TestARaiseOnHTBStartsLate(t *testing.T) {
	growth := func(target string) (least, grown float64) {
		s := newScript(t, target, "")
		least = s.step(0).Result.Service[0]
		s.depth = 5000
		before := bound(s.step(rate / s.plan.Kappa))
		s.blind = true
		// The first bound looks ahead at the low rate for the whole of the lag.
		return least, bound(s.step(0)) - (before - (rate-s.plan.Kappa*least/tick.Seconds())*s.plan.Lag().Seconds())
	}
	if _, grown := growth("embedded"); grown > 10 {
		t.Errorf("embedded: the bound grew by %v after a raise to the envelope", grown)
	}
	if least, grown := growth("bmv2-htb"); least < 2*1514 || grown < 1000 {
		t.Errorf("HTB: least service %v, and the bound grew by %v", least, grown)
	}
}

func TestAnUnconfirmedRaiseIsNotReliedOn(t *testing.T) {
	after := func(failed bool) float64 {
		s := newScript(t, "embedded", "")
		if failed {
			s.outcome.Err = errors.New("failed")
		}
		s.step(3 * rate)
		s.blind = true
		return bound(s.step(0))
	}
	if confirmed, failed := after(false), after(true); failed < confirmed+rate*tick.Seconds() {
		t.Errorf("the bound is %v after a confirmed raise and %v after a failed one", confirmed, failed)
	}
}

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		disturb func(*script)
		want    control.Causes
	}{
		"calm":                  {func(s *script) { s.sent += 6000 }, 0},
		"too many arrivals":     {func(s *script) { s.sent += 20_000 }, control.Breach},
		"too little service":    {func(s *script) { s.depth = 1000 }, control.Tracking},
		"more than was bounded": {func(s *script) { s.depth += 50_000 }, control.State},
		"a failed write":        {func(s *script) { s.outcome.Err = errors.New("failed") }, control.Late},
		"a slow write":          {func(s *script) { s.writeTime = tick * 3 / 4 }, control.Late},
		"no telemetry":          {func(s *script) { s.blind = true }, control.Unobserved},
	} {
		s := newScript(t, "embedded", "")
		s.step(rate)
		s.verdicts = nil
		for range 6 {
			c.disturb(s)
			s.step(rate)
		}
		var got control.Causes
		for _, causes := range s.verdicts {
			got |= causes
		}
		if len(s.verdicts) == 0 || got&c.want != c.want || c.want == 0 && got != 0 {
			t.Errorf("%s: verdicts %v, want %v", name, s.verdicts, c.want)
		}
	}
}

func TestWithoutTelemetryTheActionIsHoldSafe(t *testing.T) {
	s := newScript(t, "embedded", "")
	s.blind = true
	for range 3 {
		s.step(0)
	}
	last := s.step(0)
	if last.Result.Status != certop.MissingStateBound || last.Certified || last.Settings[0] != plan.Specs(s.plan)[0].HoldSafe {
		t.Errorf("%v with %+v", last.Result.Status, last.Settings)
	}
}

func TestAFlagCapsAClassButNotBelowItsFloor(t *testing.T) {
	for class, want := range map[string]int64{"flagged_cap: 30%": 375_000, "flagged_cap: 30%, floor: 40%": 500_000} {
		s := newScript(t, "embedded", class)
		s.Ports[0].Flag(0, true)
		if got := s.step(1e9).Settings[0]; got.Weight < want || got.Ceiling > want+queue.RateStep {
			t.Errorf("%s: %+v", class, got)
		}
	}
}

func TestALongStallIsCountedAsMissedTicks(t *testing.T) {
	s := newScript(t, "embedded", "")
	s.now += time.Hour
	for range 6 {
		s.step(0)
	}
	if want := int(time.Hour / tick); s.Summary.Missed != want || s.Summary.Valid == 0 {
		t.Errorf("want %d missed and then valid ticks, got %+v", want, s.Summary)
	}
}

func TestKappaFollowsAStablePlatformAndIsOtherwiseFrozen(t *testing.T) {
	after := func(disturbed bool) float64 {
		s := newScript(t, "embedded", "floor: 20%, cap: 80%")
		s.depth = 30_000
		for i := range 1000 {
			s.writeTime = 0
			if disturbed && i%20 == 0 {
				s.writeTime = tick * 3 / 4
			}
			s.sent += uint64(0.7 * s.step(0).Result.Service[0])
		}
		kappa, _ := s.Ports[0].Kappa()
		return kappa
	}
	if stable, disturbed := after(false), after(true); stable > 0.8 || stable < 0.6 || disturbed != 1 {
		t.Errorf("a scheduler that serves 70%% gives kappa %v, and %v while writes are late", stable, disturbed)
	}
}

func TestParseMode(t *testing.T) {
	if mode, err := control.ParseMode("Clip"); mode != control.Clip || err != nil {
		t.Errorf("got %q, %v", mode, err)
	}
	if _, err := control.ParseMode("fast"); err == nil || !strings.Contains(err.Error(), "monitor") {
		t.Errorf("got %v", err)
	}
}

// Until its write lands, a tick runs on the weights of the one before.
func TestATickThatBeginsBelowItsFloorIsVoid(t *testing.T) {
	s := newScript(t, "embedded", "floor: 20%")
	s.speed = 100e3
	for range 3 {
		if s.step(0).Certified {
			t.Fatal("certified a floor above the link's speed")
		}
	}
	s.speed = 1250e3
	first := *s.step(0)
	if second := s.step(0); !first.Certified || first.Causes != control.Tracking || !second.Valid() {
		t.Errorf("the ticks after the link recovered: %+v, then %+v", first, second)
	}
}
