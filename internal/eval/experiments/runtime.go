package experiments

import (
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/benchcase"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
)

const (
	paperTimes = "the paper's Python"
	fastPath   = "fast path"
	generalQP  = "general QP, 3 extra rows"
	wholeTick  = "whole tick"
	// The timed switch has so many ports, each with so many classes.
	timedPorts, timedClasses = 16, 8
)

var (
	sizes = []float64{8, 16, 32, 64, 128, 256, 512}
	// intervals are ticks, in milliseconds.
	intervals = []float64{0.25, 0.5, 1, 2, 5, 10, 20}
	stages    = []string{"observe", "propose", "decide"}
)

var runtimes = experiment{
	name: "runtime", title: "Runtime",
	setup: func(scale) string {
		return fmt.Sprintf("Clock times on this machine (%s/%s, %s), so they differ between runs. "+
			"On the left, the operator compiles, projects and checks random problems in which capacity binds, and the fastest of several passes counts; the paper's means are from its own, unnamed hardware. "+
			"In the other panels the agent's code runs a switch of 16 ports with 8 classes each and the backlog proposer, and the median tick counts. Reading telemetry from a socket and writing to the switch are left out.",
			runtime.GOOS, runtime.GOARCH, runtime.Version())
	},
	measure: func(s *session) ([]chart.Point, error) {
		rounds := int(s.length / time.Second)
		var jobs []job
		for _, n := range sizes {
			jobs = append(jobs, timeOperator(fastPath, "plain", n, rounds), timeOperator(generalQP, "rows", n, rounds))
		}
		for _, interval := range intervals {
			jobs = append(jobs, timeAgent(interval, 10+2*rounds))
		}
		points, err := s.sweepOn(1, jobs...)
		for _, reported := range [][2]float64{{64, 38.5}, {128, 37.2}, {512, 335}} {
			points = append(points, chart.Point{Metric: "certify_us", Series: paperTimes, X: reported[0], Value: reported[1]})
		}
		return points, err
	},
	figure: func(*chart.Table, scale) chart.Figure {
		return chart.Figure{{
			{Title: "One certification", Metric: "certify_us", X: "queues", Y: "time (µs)", LogX: true, LogY: true},
			{Title: "A 1 ms tick with 128 queues", Metric: "stage_us", Kind: chart.Dots, X: "stage", Y: "time (µs)"},
			{Title: "Share of the tick, 128 queues", Metric: "utilisation_percent", X: "tick (ms)", Y: "time (% of the tick)", LogX: true, LogY: true},
		}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		at := func(series string, n float64) float64 { return t.At("certify_us", series, n).Median() }
		var ahead chart.Values
		for _, n := range sizes {
			ahead = append(ahead, at(generalQP, n)/at(fastPath, n))
		}
		whole := t.At("utilisation_percent", wholeTick, 1.0).Median()
		return []Finding{{
			Claim: "The fast path beats a general solver at every size.", Test: "its median is lower at each.",
			Holds: ahead.Min() > 1, Evidence: fmt.Sprintf("It is %.0f to %.0f times as fast. The general path also has three more rows to meet.", ahead.Min(), ahead.Max()),
		}, {
			Claim: "Certification is cheap enough for ticks of a millisecond.", Test: "512 queues take under half of one, and so does the agent's whole tick with 128.",
			Holds: at(fastPath, 512) < 500 && whole < 50,
			Evidence: fmt.Sprintf("64 queues take %.2f µs and 512 take %.1f µs, against the paper's 38.5 and 335. The whole tick takes %.1f%% of a millisecond.",
				at(fastPath, 64), at(fastPath, 512), whole),
		}}
	},
}

func microseconds(d time.Duration) float64 { return float64(d) / 1000 }

func timeOperator(series, kind string, n float64, rounds int) job {
	return func(out *sheet) error {
		var (
			random, problems = out.random(), make([]certop.Problem, max(2, 1024/int(n)))
			solver           certop.Solver
			result           certop.Result
			times            chart.Values
		)
		for i := range problems {
			problems[i] = benchcase.Kinds[kind](random, int(n))
		}
		for range rounds {
			start := time.Now()
			for i := range problems {
				if err := solver.Certify(&problems[i], &result); err != nil {
					return err
				}
			}
			times = append(times, microseconds(time.Since(start))/float64(len(problems)))
		}
		out.add("certify_us", series, n, times.Min())
		return nil
	}
}

// timedSwitch has ports of 10 Mbit/s, each 64% loaded.
func timedSwitch(interval time.Duration) string {
	var classes, links, flows strings.Builder
	for c := range timedClasses {
		fmt.Fprintf(&classes, "  c%d: {dscp: [%d], default: %t, max_backlog: 60kB, envelope: {rate: 1Mbit, burst: 6kB}}\n", c, c+1, c == timedClasses-1)
		for p := range timedPorts {
			fmt.Fprintf(&flows, "  - {class: c%d, from: source, to: h%d, kind: bursty, rate: 800kbit, burst: 2kB}\n", c, p)
		}
	}
	for p := range timedPorts {
		fmt.Fprintf(&links, "  - {from: \"s1:%d\", to: h%d, rate: 10Mbit}\n", p+2, p)
	}
	return fmt.Sprintf("tick: %dus\nclasses:\n%sswitches:\n  s1: {target: embedded}\nlinks:\n  - {from: source, to: \"s1:1\"}\n%straffic:\n%s",
		interval.Microseconds(), &classes, &links, &flows)
}

func timeAgent(milliseconds float64, ticks int) job {
	interval := time.Duration(milliseconds * float64(time.Millisecond))
	return func(out *sheet) error {
		var (
			entered [sim.Writing + 1]time.Time
			times   [sim.Writing]chart.Values
			whole   chart.Values
		)
		enter := func(stage sim.Stage) {
			if entered[stage] = time.Now(); stage == sim.Writing {
				for i := range times {
					times[i] = append(times[i], microseconds(entered[i+1].Sub(entered[i])))
				}
				whole = append(whole, microseconds(entered[sim.Writing].Sub(entered[sim.Observing])))
			}
		}
		_, _, err := trial{
			topology: timedSwitch(interval), proposer: "backlog", length: time.Duration(ticks) * interval,
			adjust: func(o *sim.Options) { o.TelemetryDelay, o.WriteDelay, o.Enter = interval/2, interval/4, enter },
		}.run(out.seed)
		out.add("utilisation_percent", wholeTick, milliseconds, 100*whole.Median()/microseconds(interval))
		out.add("utilisation_percent", "decide", milliseconds, 100*times[sim.Deciding].Median()/microseconds(interval))
		if milliseconds == 1 {
			for i, stage := range stages {
				out.add("stage_us", "the agent's code", stage, times[i].Median())
			}
		}
		return err
	}
}
