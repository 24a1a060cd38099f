package sim_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/sim"
)

func worstCase(topology *config.Topology) *config.Topology {
	for i := range topology.Traffic {
		f := &topology.Traffic[i]
		f.Kind, f.Rate, f.Burst, f.Packet = config.Worst, 0, 0, topology.MaxPacket
	}
	return topology
}

func TestPromisesHoldAgainstHostileProposers(t *testing.T) {
	for name, proposer := range map[string]func() propose.Proposer{
		"starve":  propose.Starve,
		"random":  func() propose.Proposer { return propose.Random(1) },
		"erratic": func() propose.Proposer { return newErratic(1) },
	} {
		for traffic, topology := range map[string]*config.Topology{
			"usual":           single(t),
			"worst":           worstCase(single(t)),
			"worst unlending": worstCase(single(t, "    envelope:", "    borrow: false\n    envelope:")),
		} {
			t.Run(name+"/"+traffic, func(t *testing.T) {
				wantKept(t, run(t, options(topology, control.Certify, 1, proposer), 30*time.Second))
				if r := run(t, options(topology, control.Direct, 1, proposer), 30*time.Second); r.PromisesBroken == 0 {
					t.Error("nothing broke with the operator bypassed, so this case shows nothing")
				}
			})
		}
	}
}

func TestClippingKeepsFloorsButNotBacklogCaps(t *testing.T) {
	r := run(t, options(single(t), control.Clip, 1, propose.Starve), 5*time.Second)
	if voice := r.Queue("voice"); voice.FloorMisses > 0 || voice.DroppedBytes > 0 {
		t.Errorf("voice lost its floor: %+v", voice)
	}
	if video := r.Queue("video"); float64(video.PeakBacklog) <= video.QMax {
		t.Errorf("video kept its cap without the barrier: %+v", video)
	}
}

func TestMonitorRaisesAlarmsAndChangesNothing(t *testing.T) {
	monitor := run(t, options(single(t), control.Monitor, 1, propose.Starve), 2*time.Second)
	direct := run(t, options(single(t), control.Direct, 1, propose.Starve), 2*time.Second)
	if diff := cmp.Diff(direct.Queues, monitor.Queues); diff != "" {
		t.Errorf("monitoring changed the queues:\n%s", diff)
	}
	if monitor.Alarms < monitor.Ticks*9/10 || direct.Alarms > 0 || monitor.Certified > 0 {
		t.Errorf("monitor: %+v, direct: %+v", monitor.Summary, direct.Summary)
	}
	light := single(t, "rate: 12Mbit, tcp", "rate: 1Mbit, tcp")
	if calm := run(t, options(light, control.Monitor, 1, propose.Static), 2*time.Second); calm.Alarms > 0 {
		t.Errorf("%d alarms on a safe proposal", calm.Alarms)
	}
}

func TestCapturedTraffic(t *testing.T) {
	const data = "../../../shared/data/"
	if _, err := os.Stat(data); err != nil {
		t.Skip("needs the captures in ../shared/data")
	}
	topology := single(t,
		"kind: steady, rate: 500kbit, packet: 200B", "file: "+data+"voice.pcap",
		"kind: bursty, rate: 1.5Mbit, burst: 3kB", "file: "+data+"video-call.pcap")
	certified := run(t, options(topology, control.Certify, 1, propose.Starve), 60*time.Second)
	direct := run(t, options(topology, control.Direct, 1, propose.Starve), 10*time.Second)
	wantKept(t, certified)
	voice := certified.Queue("voice")
	if voice.DroppedBytes > 0 || voice.DeliveredBytes == 0 || voice.DelayP99Ms > direct.Queue("voice").DelayP99Ms/10 {
		t.Errorf("voice certified: %+v, direct: %+v", voice, direct.Queue("voice"))
	}
	if certified.Utilisation < 0.9 {
		t.Errorf("only %.2f of the link was used", certified.Utilisation)
	}
}

func TestCertificationCostsAGoodProposerLittle(t *testing.T) {
	for _, c := range []struct {
		borrow             bool
		voice, video, bulk string
		most               float64
	}{
		{true, "0.9Mbit", "2.5Mbit", "5Mbit", 0.02},
		{false, "0.9Mbit", "2.5Mbit", "5Mbit", 0.02},
		{true, "0.5Mbit", "1.5Mbit", "6.3Mbit", 0.02},
		// Without borrowing, what is held for voice and video and not used is lost to bulk.
		{false, "0.5Mbit", "1.5Mbit", "6.3Mbit", 0.05},
	} {
		topology := single(t,
			"    envelope:", fmt.Sprintf("    borrow: %v\n    envelope:", c.borrow),
			"kind: steady, rate: 500kbit, packet: 200B", "kind: bursty, packet: 200B, burst: 600B, rate: "+c.voice,
			"rate: 1.5Mbit, burst: 3kB", "burst: 3kB, rate: "+c.video,
			"kind: steady, rate: 12Mbit", "kind: bursty, burst: 15kB, rate: "+c.bulk)
		var load, worst float64
		const seeds = 5
		for seed := range uint64(seeds) {
			certified := run(t, options(topology, control.Certify, seed, propose.Backlog), 30*time.Second)
			direct := run(t, options(topology, control.Direct, seed, propose.Backlog), 30*time.Second)
			wantKept(t, certified)
			load += direct.Utilisation / seeds
			for i, q := range certified.Queues {
				worst = max(worst, 1-float64(q.DeliveredBytes)/float64(direct.Queues[i].DeliveredBytes))
			}
		}
		t.Logf("%+v: at %.1f%% load, a class loses at most %.2f%%", c, 100*load, 100*worst)
		if load < 0.78 || worst > c.most {
			t.Fail()
		}
	}
}

func TestMeasuredEnvelopes(t *testing.T) {
	for _, envelope := range []string{
		"{kind: quantile, quantile: 99%, window: 2s, margin: 1Mbit}",
		"{kind: hybrid, rate: 3Mbit, burst: 12kB, quantile: 99%, window: 2s, margin: 500kbit}",
		"{rate: 3Mbit, burst: 12kB, enforce: false}",
	} {
		topology := single(t, "{rate: 3Mbit, burst: 12kB}", envelope, "max_backlog: 40kB", "max_backlog: 80kB",
			"kind: bursty, rate: 1.5Mbit, burst: 3kB", "kind: steady, rate: 1.5Mbit")
		t.Run(envelope, func(t *testing.T) {
			wantKept(t, run(t, options(topology, control.Certify, 1, propose.Starve), 60*time.Second))
		})
	}
}

func TestAnUnenforcedEnvelopeThatIsExceededVoidsTicks(t *testing.T) {
	topology := single(t, "burst: 12kB}", "burst: 12kB, enforce: false}", "kind: bursty, rate: 1.5Mbit, burst: 3kB", "kind: steady, rate: 11Mbit")
	r := run(t, options(topology, control.Certify, 1, propose.Starve), 2*time.Second)
	if r.Void["breach"] == 0 || r.ValidShare() > 0.1 || r.FalseCertificates > 0 || r.Queue("video").CapOverruns == 0 {
		t.Errorf("%+v, %d false, %+v", r.Summary, r.FalseCertificates, r.Queue("video"))
	}
}

func TestALinkThatChangesSpeedChangesCapacity(t *testing.T) {
	s, err := sim.New(options(single(t), control.Certify, 1, propose.Starve))
	if err != nil {
		t.Fatal(err)
	}
	a := s.Agents[0]
	for _, c := range []struct {
		speed float64
		valid bool
	}{{750e3, true}, {50e3, false}, {0, false}, {1250e3, true}} {
		if err := a.Switch.SetSpeed(3, c.speed); err != nil {
			t.Fatal(err)
		}
		s.Run(2 * time.Second)
		before := s.Report()
		s.Run(2 * time.Second)
		after := s.Report()
		if got := a.Control.Ports[0].Capacity(); c.speed > 0 && got != c.speed {
			t.Errorf("the capacity is %v at speed %v", got, c.speed)
		}
		valid, broken := after.Valid-before.Valid, after.PromisesBroken-before.PromisesBroken
		if c.valid && (valid < 98 || broken > 0) || !c.valid && valid > 0 || after.FalseCertificates > 0 {
			t.Errorf("speed %v: %d valid ticks, %d broken promises, %d false certificates", c.speed, valid, broken, after.FalseCertificates)
		}
	}
}

// The count of false certificates can rise: an agent that calls a bypassed
// action valid is caught.
func TestTheJudgeCatchesALie(t *testing.T) {
	o := options(single(t), control.Direct, 1, propose.Starve)
	o.Claim = func(*control.Tick) bool { return true }
	if r := run(t, o, time.Second); r.FalseCertificates == 0 {
		t.Errorf("no false certificate among %+v", r.Summary)
	}
}

func TestTheSameSeedGivesTheSameRun(t *testing.T) {
	again := func(seed uint64) any {
		return run(t, options(single(t), control.Certify, seed, func() propose.Proposer { return propose.Random(3) }), time.Second)
	}
	if !cmp.Equal(again(1), again(1)) || cmp.Equal(again(1), again(2)) {
		t.Error("runs don't follow their seeds")
	}
}

func TestAPortSlowedUnseenVoidsTicksAsTracking(t *testing.T) {
	s, err := sim.New(options(single(t), control.Certify, 1, propose.Starve))
	if err != nil {
		t.Fatal(err)
	}
	s.Run(time.Second)
	s.Agents[0].SpeedUnknown = true
	if err := s.Agents[0].Switch.SetSpeed(3, 50e3); err != nil {
		t.Fatal(err)
	}
	s.Run(2 * time.Second)
	if r := s.Report(); r.Void["tracking"] == 0 || r.PromisesBroken == 0 || r.FalseCertificates > 0 {
		t.Errorf("%+v, %d false, %d violations", r.Summary, r.FalseCertificates, r.PromisesBroken)
	}
}

// Under starve, video gets only what the operator insists on. A preset that
// drains earlier gives it less delay, and takes more from bulk.
func TestPresetsTradeDelayForShare(t *testing.T) {
	var lastDelay, lastBulk float64
	for i, preset := range []string{"latency", "default", "throughput"} {
		topology := single(t, "max_backlog: 40kB", "max_backlog: 60kB\n    preset: "+preset, "    envelope:", "    borrow: false\n    envelope:")
		r := run(t, options(topology, control.Certify, 1, propose.Starve), 60*time.Second)
		wantKept(t, r)
		delay, bulk := r.Queue("video").DelayP99Ms, float64(r.Queue("bulk").DeliveredBytes)*8e-6/r.Seconds
		t.Logf("%s: video waits %.0f ms and peaks at %d B, bulk gets %.2f Mbit/s", preset, delay, r.Queue("video").PeakBacklog, bulk)
		if i > 0 && (delay <= lastDelay || bulk <= lastBulk) {
			t.Errorf("%s is no gentler than the preset before it", preset)
		}
		lastDelay, lastBulk = delay, bulk
	}
}

func TestAClassIsNeverShedBelowItsFloor(t *testing.T) {
	topology := single(t, "max_backlog: 40kB", "max_backlog: 80kB\n    floor: 20%\n    shed: 100%", "kind: bursty, rate: 1.5Mbit, burst: 3kB", "rate: 3Mbit")
	r := run(t, options(topology, control.Certify, 1, propose.Starve), 10*time.Second)
	wantKept(t, r)
	if video := r.Queue("video"); float64(video.DeliveredBytes) < 0.99*250e3*r.Seconds || video.ShedBytes == 0 {
		t.Errorf("%+v", video)
	}
}
