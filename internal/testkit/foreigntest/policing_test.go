package foreigntest

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/protobuf/proto"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

// The embedded switch polices with any meter that has this name and layout.
const (
	livePipeline = `{meter: contract_meter, index: "8*port + class", counters: {admitted: admitted, offered: offered}}`
	fabric       = `{server: stratum, role: qos, pipeline: {meter: slice_tc_meter, index: "4*2 + class", class_ids: {voice: 1, video: 2, bulk: 0}}}`
	sliceTCMeter = 348262113
)

var voice, video, bulk = queue.ID{Port: 3}, queue.ID{Port: 3, Class: 1}, queue.ID{Port: 3, Class: 2}

func (r *rig) counters(id queue.ID) (c dataplane.Counters) {
	r.lab.Do(func(n *dataplane.Network) { c = n.Switch("s1").Counters(id) })
	return c
}

// excess watches the switch for a time, and returns the most that it admitted
// of bulk, over any interval, beyond a rate.
func (r *rig) excess(rate float64, d time.Duration) (worst float64) {
	const step = 2 * time.Millisecond
	level, last := 0.0, r.counters(bulk).Admitted.Bytes
	for range d / step {
		time.Sleep(step)
		now := r.counters(bulk).Admitted.Bytes
		level = max(0, level+float64(now-last)-rate*step.Seconds())
		worst, last = max(worst, level), now
	}
	return worst
}

func TestPolicingKeepsCapsAndSheddingLimits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	proposers := map[string]proposerFunc{
		"greedy": greedy,
		// This one stays just under the cap, so the operator need never correct it.
		"pumping": func(tick int64) []float64 { return []float64{1, 3, 4.99 - float64(tick%2)/100} },
		"random": func(int64) []float64 {
			return []float64{random.Float64(), 3 * random.Float64(), 4 + 6*random.Float64()}
		},
	}
	for name, proposer := range proposers {
		for _, mode := range []agent.Mode{control.Certify, control.Direct} {
			withSwitch(t, "{pipeline: "+livePipeline+"}", p4src.P4Info(), func(r *rig) {
				a := r.start(agent.Options{Proposer: proposer, Mode: mode})
				time.Sleep(5 * tick)
				r.startTraffic()
				excess := r.excess(5*mbit, 6*time.Second)
				refused := r.counters(voice).Shed.Bytes + r.counters(video).Shed.Bytes
				if kept := excess <= 2*12000 && refused == 0; kept != (mode == control.Certify) {
					t.Errorf("%s, %s: bulk passed its cap by %.0f bytes, and %d protected bytes were refused", name, mode, excess, refused)
				}
				if s := a.Summary(); mode == control.Certify {
					mostlyValid(t, s)
					if admitted := r.counters(bulk).Admitted.Bytes; s.Policing != s.Certified || admitted < 6*4*mbit {
						t.Errorf("%s: %+v, and bulk got %d bytes", name, s, admitted)
					}
				}
			})
		}
	}
}

func TestPolicingObeysAFlagAtOnce(t *testing.T) {
	withSwitch(t, "{pipeline: "+livePipeline+"}", p4src.P4Info(), func(r *rig) {
		a := r.start(agent.Options{Proposer: greedy})
		r.startTraffic()
		time.Sleep(time.Second + tick/2)
		a.Do(func(s *control.Switch) { s.Port(3).Flag(2, true) })
		time.Sleep(tick)
		if excess := r.excess(mbit, 2*time.Second); excess > 2*12000 {
			t.Errorf("bulk passed its flagged cap by %.0f bytes", excess)
		}
		mostlyValid(t, a.Summary())
	})
}

func TestAMeterThatDropsNothingVoidsTicks(t *testing.T) {
	// This meter is indexed by the ingress port, so the agent's cells see no traffic.
	withSwitch(t, "{pipeline: "+strings.Replace(livePipeline, "contract_meter", "ingress_meter", 1)+"}", p4src.P4Info(), func(r *rig) {
		r.startTraffic()
		a := r.start(agent.Options{Proposer: greedy})
		time.Sleep(2 * time.Second)
		if s := a.Summary(); s.Valid > 3 || s.Void["tracking"] < 90 {
			t.Errorf("%+v", s)
		}
	})
}

// certifiedButUnobserved is what becomes of the ticks where the pipeline has no counter.
func (r *rig) certifiedButUnobserved(s agent.Summary) {
	r.Helper()
	if s.Ticks == 0 || s.Void["unobserved"] != s.Ticks || len(s.Void) != 1 {
		r.Errorf("%+v", s)
	}
	for _, text := range []string{"no tick can be valid", "lacks a counter"} {
		if n := r.logs.FilterMessageSnippet(text).Len(); n != 1 {
			r.Errorf("%q was logged %d times", text, n)
		}
	}
}

func TestOtherCountersStandInForAdmitted(t *testing.T) {
	for _, c := range []struct{ meter, counters, void string }{
		{"contract_meter", "offered: offered, shed: shed", ""},
		{"ingress_meter", "offered: offered, shed: shed", "tracking"},
		// More is offered than the meter may admit, which proves nothing.
		{"contract_meter", "offered: offered", "unobserved"},
	} {
		pipeline := strings.NewReplacer("contract_meter", c.meter, "admitted: admitted, offered: offered", c.counters).Replace(livePipeline)
		withSwitch(t, "{pipeline: "+pipeline+"}", p4src.P4Info(), func(r *rig) {
			r.startTraffic()
			a := r.start(agent.Options{Proposer: greedy})
			time.Sleep(2 * time.Second)
			if s := a.Summary(); c.void == "" {
				mostlyValid(t, s)
			} else if s.Void[c.void] < 90 {
				t.Errorf("%+v: %+v", c, s)
			}
		})
	}
}

func TestDrivesFabricTNAsMeterBesideAnotherController(t *testing.T) {
	withSwitch(t, fabric, sharedP4Info(t, "fabric-tna.p4info.txt"), func(r *rig) {
		other, theirs := r.newController(), &p4v1.MeterConfig{Cir: 1, Cburst: 2, Pir: 3, Pburst: 4}
		other.write(p4v1.Update_MODIFY, meterCell(sliceTCMeter, 11, theirs))
		r.updates()
		bulkRate := func(tick int64) float64 { return 2 + float64(tick/100) }
		a := r.start(agent.Options{Proposer: proposerFunc(func(tick int64) []float64 { return []float64{0, 0, bulkRate(tick)} })})
		held := func(cell int64) *p4v1.MeterConfig {
			return other.read(meterCell(sliceTCMeter, cell, nil))[0].GetMeterEntry().GetConfig()
		}
		time.Sleep(1900 * time.Millisecond)
		for _, want := range []float64{2, 3, 4, 4.8, 4.8} {
			// The other classes keep 5.2 Mbit/s. Under 5% of the port is set aside for refills.
			if got := float64(held(8).GetPir()) / mbit; got > want || got < want-0.5 {
				t.Errorf("bulk's meter is at %v Mbit/s, want about %v", got, want)
			}
			if held(9).GetPir() < mbit || held(9).GetPburst() < 3000 || held(10).GetPir() < 2*mbit {
				t.Errorf("voice has %v and video %v", held(9), held(10))
			}
			time.Sleep(2 * time.Second)
		}
		check(t, a.stop())
		r.certifiedButUnobserved(a.Summary())

		for _, w := range r.writes {
			if w.GetRole() != "qos" {
				t.Fatalf("wrote as %q", w.GetRole())
			}
		}
		for _, u := range r.updates() {
			m := u.GetEntity().GetMeterEntry()
			if cell, c := m.GetIndex().GetIndex(), m.GetConfig(); m.GetMeterId() != sliceTCMeter || cell < 8 || cell > 10 {
				t.Errorf("touched %v", u)
			} else if tofino.MeterRate(c.GetPir()) != c.GetPir() || tofino.MeterBurst(c.GetPburst()) != c.GetPburst() {
				t.Errorf("a Tofino would round %v", c)
			}
		}
		if len(r.pushes) != 0 || !proto.Equal(held(11), theirs) {
			t.Errorf("%d pipelines were pushed, and the other controller's cell holds %v", len(r.pushes), held(11))
		}
		other.write(p4v1.Update_MODIFY, meterCell(sliceTCMeter, 11, nil)) // It is still a primary.
		if r.logs.FilterMessageSnippet("no backlog, delay, floor or stability").Len() != 1 {
			t.Error("the agent did not say what it can't promise")
		}
	})
}

func TestReadBackCausesNoRewriteLoop(t *testing.T) {
	for server, test := range map[string]struct {
		readBack func(*p4v1.MeterConfig) error
		// again is how many meters a second agent writes.
		again int
	}{
		"stratum": {func(c *p4v1.MeterConfig) error {
			if c != nil {
				c.Cir, c.Pir, c.Cburst, c.Pburst = c.Cir-c.Cir/600, c.Pir-c.Pir/600, c.Cburst-100, c.Pburst+100
			}
			return nil
		}, 0},
		"bf_switchd": {unimplemented, 3},
	} {
		// No proposal moves these meters.
		text := strings.NewReplacer("shed: 50%, ", "", "shed: 100%, cap: 50%, flagged_cap: 10%, ", "", "12Mbit, burst", "3.333Mbit, burst",
			"SWITCH", fmt.Sprintf("{server: %s, pipeline: %s}", server, livePipeline)).Replace(network)
		withSwitch(t, text, p4src.P4Info(), func(r *rig) {
			r.readBack = test.readBack
			for _, want := range []int{3, test.again} {
				a := r.start(agent.Options{Proposer: greedy})
				time.Sleep(10 * time.Second)
				check(t, a.stop())
				mostlyValid(t, a.Summary())
				if got := r.updates(); len(got) != want {
					t.Errorf("%s: %d updates in 500 ticks, want %d", server, len(got), want)
				}
			}
		})
	}
}

func TestRestoresAChangedCellButDoesNotFightForIt(t *testing.T) {
	withSwitch(t, "{role: qos, pipeline: "+livePipeline+"}", p4src.P4Info(), func(r *rig) {
		a := r.start(agent.Options{})
		time.Sleep(time.Second / 2)
		r.install(p4src.P4Info()) // Its owner loads the pipeline again.
		time.Sleep(2 * time.Second)
		r.lab.Do(func(n *dataplane.Network) {
			if m := n.Switch("s1").Meter(dataplane.ContractMeter, voice); m.Limit.Rate != mbit {
				t.Errorf("voice's meter is %+v", m)
			}
		})
		other, cell := r.newController(), r.updates()[0].GetEntity().GetMeterEntry()
		for range 50 {
			other.write(p4v1.Update_MODIFY, meterCell(cell.GetMeterId(), 24, nil))
			time.Sleep(100 * time.Millisecond)
		}
		if err := a.stop(); err == nil || !strings.Contains(err.Error(), "cell 24 of contract_meter") {
			t.Errorf("got %v", err)
		}
	})
}
