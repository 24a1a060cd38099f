package traffic

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
)

const tick = 20 * time.Millisecond

func take(t *testing.T, g Generator, until time.Duration) (frames []frame) {
	t.Helper()
	for at, size := g.Next(); at < until; at, size = g.Next() {
		if size <= 0 || len(frames) > 0 && at < frames[len(frames)-1].at {
			t.Fatalf("packet %d has %d bytes at %v", len(frames), size, at)
		}
		frames = append(frames, frame{at, size})
	}
	return frames
}

// profile returns the bytes sent, and the smallest bucket that passes them at rate.
func profile(frames []frame, rate float64) (total, bucket float64) {
	var level float64
	var last time.Duration
	for _, f := range frames {
		level = max(0, level-rate*(f.at-last).Seconds()) + float64(f.size)
		total, bucket, last = total+float64(f.size), max(bucket, level), f.at
	}
	return total, bucket
}

func TestGeneratorsKeepTheirRateAndBurst(t *testing.T) {
	const seconds = 60
	for _, c := range []struct {
		rate, burst float64
		size        int
	}{{125_000, 3000, 200}, {375_000, 12_000, 1514}, {1_250_000, 1514, 1514}, {50_000, 1000, 1514}} {
		for seed := range uint64(3) {
			for name, want := range map[string]struct {
				g                        Generator
				least, most, low, bucket float64
			}{
				"steady": {Steady(c.rate, c.size, seed), 0.999, 1.001, float64(c.size), float64(c.size) + 1},
				"bursty": {Bursty(c.rate, c.burst, c.size, seed), 0.9, 1.1, 2 * c.burst, math.Inf(1)},
				"worst":  {Worst(c.rate, c.burst, c.size, tick, seed), 0.7, 1.001, c.burst - 61, c.burst},
			} {
				total, bucket := profile(take(t, want.g, seconds*time.Second), c.rate)
				if share := total / seconds / c.rate; share < want.least || share > want.most || bucket < want.low || bucket > want.bucket {
					t.Errorf("%s %+v, seed %d: %.3f of the rate, with a bucket of %.0f", name, c, seed, share, bucket)
				}
			}
		}
	}
}

func TestWorstAimsAtBothSidesOfATick(t *testing.T) {
	bursts := map[time.Duration]int{}
	for _, f := range take(t, Worst(375_000, 12_000, 1514, tick, 1), 20*time.Second) {
		bursts[f.at] += f.size
	}
	var before, after, between int
	for at, size := range bursts {
		switch phase := at % tick; {
		case size < 10_400:
		case phase >= tick-tick/1000:
			before++
		case phase <= tick/1000:
			after++
		default:
			between++
		}
	}
	if min(before, after, between) < 20 {
		t.Errorf("whole bursts: %d before a boundary, %d after one and %d between", before, after, between)
	}
}

func flowTopology() *config.Topology {
	return &config.Topology{Tick: tick, MaxPacket: 1514, Classes: []config.Class{{Envelope: config.Envelope{Rate: 1e5, Burst: 5000}}}}
}

func TestTheSeedDecides(t *testing.T) {
	for _, f := range []config.Flow{{Kind: config.Steady, Rate: 1e5}, {Kind: config.Bursty, Rate: 1e5, Burst: 5000}, {Kind: config.Worst}} {
		run := func(seed uint64) []frame {
			g, err := ForFlow(flowTopology(), f, seed)
			if err != nil {
				t.Fatal(err)
			}
			return take(t, g, 2*time.Second)
		}
		if first := run(1); !slices.Equal(first, run(1)) || slices.Equal(first, run(2)) {
			t.Errorf("%s traffic doesn't follow its seed", f.Kind)
		}
	}
}

func TestBadFlowsNameTheirLine(t *testing.T) {
	for want, f := range map[string]config.Flow{
		"class 3":      {Class: 3},
		"outside 1 to": {Kind: config.Steady, Rate: 1, Packet: 9000},
		"finite rate":  {Kind: config.Bursty, Rate: math.NaN()},
		"holds a":      {Kind: config.Worst, Burst: 10},
		"unknown kind": {Kind: "wavy", Rate: 1},
		"absent.pcap":  {Kind: config.Capture, File: "absent.pcap"},
	} {
		f.Pos = config.Position{File: "t.yaml", Line: 7}
		if _, err := ForFlow(flowTopology(), f, 1); err == nil || !strings.HasPrefix(err.Error(), "t.yaml:7: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
