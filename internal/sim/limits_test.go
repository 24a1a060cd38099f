package sim_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

// limitedPorts is single.yaml with a second busy port, and the given limits.
func limitedPorts(t *testing.T, limits string) *config.Topology {
	return parse(t, limitedText(t, limits))
}

func limitedText(t *testing.T, limits string) string {
	return singleText(t,
		"rate: 10Mbit}\n", "rate: 10Mbit}\n  - {from: \"s1:4\", to: h4, rate: 10Mbit}\nlimits: ["+limits+"]\n",
		"traffic:\n", "traffic:\n  - {class: bulk, from: h1, to: h4, kind: steady, rate: 12Mbit}\n")
}

// sentRates runs for 10 s, and returns the highest and the mean of what the
// switch itself sent from the chosen queues in each half second, in Mbit/s.
func sentRates(t *testing.T, o sim.Options, chosen func(report.Queue) bool) (highest, mean float64) {
	t.Helper()
	s, err := sim.New(o)
	if err != nil {
		t.Fatal(err)
	}
	var before float64
	for range 20 {
		s.Run(time.Second / 2)
		var megabits float64
		for _, q := range s.Report().Queues {
			if chosen(q) {
				megabits += float64(q.DeliveredBytes) * 8e-6
			}
		}
		highest, before = max(highest, 2*(megabits-before)), megabits
	}
	if o.Mode == control.Certify {
		wantKept(t, s.Report())
	}
	return highest, before / 10
}

// bulkProposer gives all of a port to bulk on the ticks chosen, and else nothing.
type bulkProposer func(port int, tick int64) bool

func (b bulkProposer) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	var proposal propose.Proposal
	for _, port := range o.Ports {
		rates := make([]float64, len(port.Classes))
		if b(port.Port, o.Tick) {
			rates[len(rates)-1] = port.Capacity
		}
		proposal.Ports = append(proposal.Ports, propose.PortProposal{Port: port.Port, Rates: rates})
	}
	return &proposal, nil
}

func TestLimitsBoundWhatTheSwitchSends(t *testing.T) {
	for limit, chosen := range map[string]func(report.Queue) bool{
		`{classes: [video, bulk], max: 60%}`:                   func(q report.Queue) bool { return q.Port == 3 && q.Class != "voice" },
		`{classes: bulk, ports: ["s1:3", "s1:4"], max: 6Mbit}`: func(q report.Queue) bool { return q.Class == "bulk" },
	} {
		for name, proposer := range map[string]func() propose.Proposer{
			"greedy": func() propose.Proposer { return bulkProposer(func(int, int64) bool { return true }) },
			"seesaw": func() propose.Proposer {
				return bulkProposer(func(port int, tick int64) bool { return (port == 4) == (tick%8 < 2) })
			},
			"erratic": func() propose.Proposer { return newErratic(1) },
		} {
			t.Run(limit+name, func(t *testing.T) {
				// Each shaper may add its burst to a half second.
				topology := limitedPorts(t, limit)
				most := 6 + 2*plan.Switch(topology, topology.Switches[0])[0].CeilingBurst()*16e-6
				if highest, _ := sentRates(t, options(topology, control.Certify, 1, proposer), chosen); highest > most {
					t.Errorf("sent %.2f Mbit/s against a limit of 6", highest)
				}
				if highest, _ := sentRates(t, options(topology, control.Direct, 1, proposer), chosen); highest <= most {
					t.Errorf("only %.2f Mbit/s with the operator bypassed, so this case shows nothing", highest)
				}
			})
		}
	}
}

func TestSharedLimitGoesWhereItIsAskedFor(t *testing.T) {
	proposer := func() propose.Proposer { return bulkProposer(func(port int, _ int64) bool { return port == 4 }) }
	sent := func(limit string) float64 {
		_, mean := sentRates(t, options(limitedPorts(t, limit), control.Certify, 1, proposer), func(q report.Queue) bool { return q.Port == 4 })
		return mean
	}
	shared, alone := sent(`{classes: bulk, ports: ["s1:3", "s1:4"], max: 6Mbit}`), sent(`{classes: bulk, ports: "s1:4", max: 6Mbit}`)
	if shared < 0.97*alone || shared < 5 {
		t.Errorf("the only port that asked sent %.2f Mbit/s, and %.2f with the limit to itself", shared, alone)
	}
}

// Each port's larger weight, of the old and the new, must fit, since a write
// may land on one port and fail on another.
func TestSharedLimitHoldsWhicheverWritesLand(t *testing.T) {
	topology := limitedPorts(t, `{classes: bulk, ports: ["s1:3", "s1:4"], max: 6Mbit}`)
	o := options(topology, control.Certify, 1, func() propose.Proposer { return newErratic(2) })
	var old [2]int64
	var highest int64
	o.Hooks = func(*config.Switch) []control.Hooks {
		return []control.Hooks{{Written: func(_ *control.Switch, ticks []*control.Tick) {
			now := [2]int64{ticks[0].Settings[2].Ceiling, ticks[1].Settings[2].Ceiling}
			highest, old = max(highest, max(old[0], now[0])+max(old[1], now[1])), now
		}}}
	}
	run(t, o, 10*time.Second)
	if highest > 750_000 || highest < 740_000 {
		t.Errorf("the ceilings reached %d of 750000 bytes a second", highest)
	}
}

func TestWeightBoundsHoldAgainstAProposerThatGivesNothing(t *testing.T) {
	for _, limit := range []string{`{classes: bulk, min: 3Mbit}`, `{classes: bulk, min_ratio: 2, to: voice}`} {
		topology := single(t, "traffic:", "limits: ["+limit+"]\ntraffic:", "shed: 100%", "shed: 100%\n    borrow: false")
		proposer := func() propose.Proposer { return bulkProposer(func(int, int64) bool { return false }) }
		bulk := func(q report.Queue) bool { return q.Class == "bulk" }
		_, certified := sentRates(t, options(topology, control.Certify, 1, proposer), bulk)
		_, clipped := sentRates(t, options(topology, control.Clip, 1, proposer), bulk)
		if certified < 2.95 || clipped > 1 {
			t.Errorf("%s: bulk sent %.2f Mbit/s, and %.2f with the operator bypassed", limit, certified, clipped)
		}
	}
}

func TestLimitInConflictIsNamedWithAFixThatWorks(t *testing.T) {
	conflicts := func(limit string) []check.Conflict {
		result := check.Topology(limitedPorts(t, limit))
		result.Advise([]byte(limitedText(t, limit)))
		return result.Conflicts
	}
	for _, limit := range []string{
		`{classes: [voice, video], max: VALUE}=4Mbit`,
		`{classes: video, ports: ["s1:3", "s1:4"], max: VALUE}=5Mbit`,
		`{classes: bulk, min: VALUE}=8Mbit`,
		`{classes: video, max_ratio: VALUE, to: voice}=0.25`,
		`{classes: bulk, max: 2Mbit}, {classes: bulk, min_ratio: VALUE, to: video}=1`,
	} {
		form, value, _ := strings.Cut(limit, "=")
		found := conflicts(strings.Replace(form, "VALUE", value, 1))
		if len(found) != 2 || found[0].Kind != check.OverLimit || found[0].Fix == "" {
			t.Fatalf("%s: got %v", limit, found)
		}
		t.Log(found[0])
		_, value, _ = strings.Cut(found[0].Fix, " to ")
		fixed := strings.Replace(form, "VALUE", value, 1)
		if left := conflicts(fixed); len(left) > 0 {
			t.Errorf("after %q: %v", found[0].Fix, left)
		}
		wantKept(t, run(t, options(worstCase(limitedPorts(t, fixed)), control.Certify, 1, propose.Starve), 3*time.Second))
	}
}

func TestFlagThatBreaksALimitIsWarnedOf(t *testing.T) {
	for limit, want := range map[string]bool{`{classes: bulk, min: 2Mbit}`: true, `{classes: bulk, min: 500kbit}`: false} {
		topology := limitedPorts(t, limit)
		warnings := check.Warnings(plan.Switch(topology, topology.Switches[0])[0])
		if strings.Contains(strings.Join(warnings, "\n"), "limits") != want {
			t.Errorf("%s: got %q", limit, warnings)
		}
	}
}
