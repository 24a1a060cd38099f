package calibrate

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

var usual = Options{Target: config.Embedded, Rate: 1.25e6, Tick: 20 * time.Millisecond, MaxPacket: 1514, Classes: 3, Ticks: 500, Seed: 1}

// fluidPort sends a share of each weight, and nothing during a stall in each second.
type fluidPort struct {
	share      float64
	stall, now time.Duration
	// pause is how long everything stops at the fifth second.
	pause         time.Duration
	weights, sent [3]float64
}

func (p *fluidPort) waitUntil(_ context.Context, t time.Duration) error {
	if t >= 5*time.Second {
		p.now, p.pause = p.now+p.pause, 0
	}
	for ; p.now < t; p.now += time.Millisecond {
		for class, weight := range p.weights {
			if p.now%time.Second >= p.stall {
				p.sent[class] += p.share * weight / 1000
			}
		}
	}
	return nil
}

func (p *fluidPort) elapsed() time.Duration { return p.now }

func (p *fluidPort) setWeight(class int, rate int64) error {
	p.weights[class] = float64(rate)
	return nil
}

func (p *fluidPort) read() (samples []sample, _ error) {
	for _, sent := range p.sent {
		samples = append(samples, sample{at: p.now, sent: uint64(sent)})
	}
	return samples, nil
}

func (*fluidPort) close() {}

func TestKnownSchedulersAreRecognised(t *testing.T) {
	o := usual
	o.Rate = 125e6 // so that a packet is negligible
	top, err := config.Parse("t", []byte(o.topology()))
	if err != nil {
		t.Fatal(err)
	}
	port := plan.Switch(top, top.Switches[0])[0]
	measure := func(r *fluidPort) Result {
		traces, err := drive(t.Context(), r, port, o)
		if err != nil {
			t.Fatal(err)
		}
		return estimate(traces, port, o)
	}
	for share, kappa := range map[float64]float64{1: 0.98, 0.8: 0.78, 0.1: kappaFloor} {
		r := measure(&fluidPort{share: share})
		if r.Kappa != kappa || r.Floored != (share < kappa) || !r.Floored && r.Allowance != port.Packet {
			t.Errorf("a scheduler that gives %g: %+v", share, r)
		}
	}
	if r := measure(&fluidPort{share: 1, pause: 100 * time.Millisecond}); r.Kappa != 0.98 || r.HoldUps != 1 || r.Allowance != port.Packet {
		t.Errorf("a machine that pauses: %+v", r)
	}
	// A stall of 10 ms costs a class up to 10 ms of the whole port.
	r := measure(&fluidPort{share: 1, stall: 10 * time.Millisecond})
	if most := o.Rate * 0.01; r.Kappa > 0.9 || r.Allowance < most/4 || r.WorstShortfall > most || r.TickRatio > 0.51 {
		t.Errorf("a scheduler that stalls: %+v", r)
	}
}

func TestOwedWaitsForALateRaise(t *testing.T) {
	tr := trace{writes: []write{{0, 100}, {2 * time.Second, 300}, {4 * time.Second, 50}}}
	for at := range time.Duration(6) {
		tr.samples = append(tr.samples, sample{at: at * time.Second})
	}
	got := tr.owed(func(float64) time.Duration { return time.Second })
	if diff := cmp.Diff([]float64{0, 100, 200, 300, 600, 650}, got); diff != "" {
		t.Error(diff)
	}
}

func TestTheEmbeddedSwitchKeepsItsStatedAllowance(t *testing.T) {
	r, err := Measure(t.Context(), usual)
	if err != nil {
		t.Fatal(err)
	}
	if r.Kappa < 0.9 || r.Floored || r.Allowance < 1514 || r.Allowance > dataplane.AllowancePackets*1514 {
		t.Errorf("%+v", r)
	}
}

func TestHTB(t *testing.T) {
	o := usual
	o.Target, o.Ticks = config.BMv2HTB, FewestTicks
	r, err := Measure(t.Context(), o)
	// Measure gives up if the process is paused for long enough to empty a queue.
	for retry := 0; retry < 5 && errors.Is(err, errHeldUp); retry++ {
		r, err = Measure(t.Context(), o)
	}
	if errors.Is(err, os.ErrPermission) || errors.Is(err, errors.ErrUnsupported) {
		t.Skipf("needs root and Linux: %v", err)
	}
	if err != nil || r.Kappa < kappaFloor || r.WorstShortfall == 0 || r.WorstShortfall > o.Rate/2 {
		t.Errorf("%+v, %v", r, err)
	}
}

func TestBadOptions(t *testing.T) {
	for want, spoil := range map[string]func(*Options){
		"no scheduler":       func(o *Options) { o.Target = config.BMv2 },
		"classes":            func(o *Options) { o.Classes = 9 },
		"ticks":              func(o *Options) { o.Ticks = 5 },
		"packet size":        func(o *Options) { o.MaxPacket = 0 },
		"the tick must":      func(o *Options) { o.Tick = time.Hour },
		"too fast":           func(o *Options) { o.Rate = 12.5e9 },
		"less than a packet": func(o *Options) { o.Rate = 0 },
	} {
		o := usual
		spoil(&o)
		if _, err := Measure(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestATopologyPlansWithTheFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "measured.yaml")
	for _, m := range []config.Measurement{
		{Target: config.BMv2HTB, Rate: 1234567, Kappa: 0.5, Allowance: 1},
		{Target: config.Embedded, Rate: 1234567, Kappa: 0.7, Allowance: 7000},
		{Target: config.BMv2HTB, Rate: 1234567, Kappa: 0.81, Allowance: 4321},
	} {
		m.Tick, m.MaxPacket = 1500*time.Microsecond, 1514
		file, err := OpenFile(path)
		if err == nil {
			err = file.Add(m)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	const text = "tick: 1.5ms\ncalibration: measured.yaml\nclasses: {a: {}}\nswitches: {s1: {target: bmv2-htb}}\n" +
		"links: [{from: 's1:1', to: h1, rate: 1234567B/s}, {from: 's1:2', to: h2, rate: 1234567B/s, kappa: 0.6}]"
	top, err := config.Parse(filepath.Join(dir, "net.yaml"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	var got []float64
	for _, target := range []config.Target{config.BMv2HTB, config.Embedded} {
		top.Switches[0].Retarget(target)
		for _, p := range plan.Switch(top, top.Switches[0]) {
			got = append(got, p.Kappa, p.Allowance)
		}
	}
	if diff := cmp.Diff([]float64{0.81, 4321, 0.6, 4321, 0.7, 7000, 0.6, 7000}, got); diff != "" {
		t.Error(diff)
	}
}

func TestOtherFilesAreNotOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "net.yaml")
	if err := os.WriteFile(path, []byte("version: 1\nclasses: {}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{path, filepath.Join(path+".d", "new.yaml")} {
		if _, err := OpenFile(path); err == nil {
			t.Errorf("%s was opened", path)
		}
	}
}
