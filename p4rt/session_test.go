package p4rt_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/p4src"
	"github.com/p4cert/p4cert/queue"
)

func TestRoutesComeLast(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		f.within(time.Second, "the session", f.start().Ready)
		batches := f.batches()
		if last := batches[len(batches)-1]; len(last) != 3 || !strings.Contains(last[0], "ipv4_route") {
			f.Errorf("the last batch is %q", last)
		}
		for _, q := range f.setup.Queues {
			f.wantInForce([]p4rt.Change{{Queue: q.ID, Setting: q.HoldSafe}})
		}
	})
}

func TestRestartOfTheAgentDisturbsNothing(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		f.setup.INT = &p4rt.INT{Node: 1, Interval: tick, MTU: 1500}
		f.setup.Routes = append(f.setup.Routes, p4rt.Route{Prefix: netip.MustParsePrefix("0.0.0.0/0"), Port: 1})
		changes := f.weights(3, 7, 3, 7)
		changes[1].Setting.Shed = limit(5)
		a := f.primary(changes)
		f.startTraffic()
		a.tickFor(time.Second, changes)
		a.stop()
		f.batches()

		a = f.start()
		f.within(tick, "the second session", a.Ready)
		f.wantBatches()
		f.wantInForce(changes)
		if outcomes := a.mustApply(changes); slices.ContainsFunc(outcomes, func(o p4rt.Outcome) bool { return o.ContractWritten }) {
			f.Error("a contract meter was refilled")
		}
		a.tickFor(time.Second, changes)
		f.lab.Do(func(n *dataplane.Network) {
			if voice := n.Flows()[0].Truth(); voice.Dropped.Packets > 0 || voice.Delivered.Packets < 600 {
				f.Errorf("voice: %+v", voice)
			}
		})
		if f.pushes != 1 {
			f.Errorf("the pipeline was pushed %d times", f.pushes)
		}
	})
}

func TestSwitchRestarts(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		changes := f.weights(3, 7, 3, 7)
		a := f.primary(changes)
		f.unplug()
		f.check(f.lab.Restart("s1"))
		time.Sleep(25 * time.Second)
		if outcomes, err := a.apply(changes); !errors.Is(err, p4rt.ErrNotReady) || outcomes[3].Err == nil || a.Ready() {
			f.Errorf("Apply without a switch: %v", err)
		}
		warnings := a.logs.FilterMessageSnippet("retrying").All()
		if n := len(warnings); n < 3 || n > 6 || !strings.Contains(fmt.Sprint(warnings[n-1].ContextMap()), "cannot reach s1") {
			f.Errorf("the warnings are %v", warnings)
		}

		f.plug()
		f.within(time.Second/2, "the session", a.Ready)
		a.mustApply(changes)
		f.wantInForce(changes)
		if a.Generation() != 2 || f.pushes != 2 {
			f.Errorf("generation %d after %d pushes", a.Generation(), f.pushes)
		}
	})
}

func TestANewSetupWritesTheDifference(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		a := f.primary(f.weights(3, 7, 3, 7))
		next := &f.setup
		restart := func() {
			a.stop()
			f.batches()
			a = f.start()
			f.within(tick, "the next session", a.Ready)
		}
		next.Queues, next.Routes, next.Ports = slices.Clone(next.Queues[:3]), next.Routes[:2], slices.Clone(next.Ports)
		next.Queues[0].HoldSafe.Contract = limit(2)
		next.Ports[0].Ingress[1] = limit(4)
		next.ClassOfDSCP[8] = 0
		restart()
		f.wantBatches(
			[]string{"MODIFY contract_meter 2 0", "MODIFY contract_meter 3 1", "MODIFY ingress_meter 1 1"},
			[]string{"DELETE queue_config 3 1"}, []string{"DELETE queue_weight 3 1"},
			[]string{"MODIFY dscp_class 8"}, []string{"DELETE ipv4_route 3"})

		next.Routes = nil
		restart()
		f.wantBatches()

		for i := range 5000 {
			next.Routes = append(next.Routes, p4rt.Route{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}), 32)})
		}
		a.stop()
		if err := f.newAgent().Run(f.Context()); err == nil || !strings.Contains(err.Error(), "holds 4096 entries") {
			f.Errorf("too many routes: %v", err)
		}
		f.wantBatches()
	})
}

func TestAnotherPipelineIsReplaced(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		f.check(f.lab.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: &configv1.P4Info{}, P4DeviceConfig: []byte("{}")}))
		if f.primary(f.weights(3, 7)); f.pushes != 1 {
			f.Errorf("the pipeline was pushed %d times", f.pushes)
		}
	})
}

func TestUnfitP4InfoEndsRunBeforeAnyWrite(t *testing.T) {
	table := func(info *configv1.P4Info, name string) *configv1.Table {
		return info.Tables[slices.IndexFunc(info.Tables, func(t *configv1.Table) bool { return t.Preamble.Name == name })]
	}
	for want, spoil := range map[string]func(*configv1.P4Info){
		`no table "queue_weight"; the nearest is "queue_weights"`: func(info *configv1.P4Info) {
			p := table(info, "queue_weight").Preamble
			p.Name, p.Alias = "queue_weights", ""
		},
		`no queue_weight key "class"`: func(info *configv1.P4Info) { table(info, "queue_weight").MatchFields[1].Name = "qid" },
		"port has only 1 bits":        func(info *configv1.P4Info) { table(info, "queue_weight").MatchFields[0].Bitwidth = 1 },
		"counts packets":              func(info *configv1.P4Info) { info.Meters[1].Spec.Unit = configv1.MeterSpec_PACKETS },
		"which has 16":                func(info *configv1.P4Info) { info.Meters[2].Size = 16 },
	} {
		onSwitch(t, func(f *fixture) {
			info := p4src.P4Info()
			spoil(info)
			f.check(f.lab.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: p4src.DeviceConfig()}))
			if err := f.newAgent().Run(f.Context()); err == nil || !strings.Contains(err.Error(), want) {
				f.Errorf("Run returned %v, want %q", err, want)
			}
			f.wantBatches()
		})
	}
}

func TestBadSetupIsRefused(t *testing.T) {
	route := p4rt.Route{Prefix: netip.MustParsePrefix("10.0.0.0/8")}
	for want, setup := range map[string]p4rt.Setup{
		"not an IPv4 prefix": {Routes: []p4rt.Route{{Prefix: netip.MustParsePrefix("::/0")}}},
		"given twice":        {Routes: []p4rt.Route{route, route}},
		"DSCP 1: class 8":    {ClassOfDSCP: [64]int{0, 8}},
		"port 510":           {Queues: []p4rt.Queue{{ID: queue.ID{Port: 510}}}},
		"needs a buffer":     {Queues: []p4rt.Queue{{Virtual: true}}},
		"4 GiB":              {Queues: []p4rt.Queue{{Buffer: 1 << 32}}},
		"negative":           {Ports: []p4rt.Port{{Ingress: [8]queue.Meter{limit(-1)}}}},
		"interval":           {INT: &p4rt.INT{MTU: 1500}},
		"MTU":                {INT: &p4rt.INT{Interval: tick}},
		"IPv4 addresses":     {INT: &p4rt.INT{Interval: tick, MTU: 1500, Collector: &p4rt.Collector{}}},
	} {
		if _, err := p4rt.NewSession(p4rt.Options{Address: "s1", Setup: setup}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("NewSession returned %v, want %q", err, want)
		}
	}
}

func TestReadOnly(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		first, second := f.start(readOnly), f.start(readOnly)
		time.Sleep(time.Second)
		if first.Ready() || f.pushes > 0 {
			f.Fatal("a read-only session is ready without a pipeline, or loaded one")
		}
		changes := f.weights(3, 7)
		primary := f.primary(changes)
		f.startTraffic()
		primary.tickFor(time.Second, changes)
		f.batches()
		for _, a := range []*agent{first, second} {
			if totals, err := a.ReadCounters(f.Context(), []string{"admitted"}, []queue.ID{voice2}); err != nil || totals[0][0] == 0 {
				f.Errorf("counters: %v, %v", totals, err)
			}
			if _, err := a.apply(changes); !errors.Is(err, p4rt.ErrReadOnly) {
				f.Errorf("Apply returned %v", err)
			}
		}
		if f.wantBatches(); primary.Generation() != 1 {
			f.Error("the primary was displaced")
		}
	})
}

// With steady weights, only the pulse can show it.
func TestAProgramLoadedAgainIsSetUpAgain(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		changes := f.weights(3, 7)
		a := f.primary(changes)
		steady := func(ticks int) {
			for range ticks {
				_ = a.Apply(f.Context(), changes, make([]p4rt.Outcome, len(changes)))
				time.Sleep(tick)
			}
		}
		steady(10)
		generation := a.Generation()
		f.check(f.lab.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info(), P4DeviceConfig: p4src.DeviceConfig()}))
		if steady(10); a.Generation() != generation+1 {
			f.Errorf("the generation went from %d to %d", generation, a.Generation())
		}
		f.wantInForce(changes)
	})
}
