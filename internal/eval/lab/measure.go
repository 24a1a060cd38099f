package lab

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/queue"
)

// Run describes one measurement of a network that is up.
type Run struct {
	Duration time.Duration
	Seed     uint64
	// Namespaces holds the file of each host's network namespace, by name.
	Namespaces map[string]string
	// Logs are the agents' audit logs. Their rotated files are read too.
	Logs []string
	// Started is called when the traffic begins. Ended is called when it has
	// stopped, and returns once the agents have stopped too.
	Started, Ended func()
}

// measurement is a Run in progress.
type measurement struct {
	*Mininet
	judge *judge.Judge
	// poller is nil where the queues are virtual.
	poller   *Poller
	switches map[*config.Switch]*counters
	// gated has a bit for each class whose shed meter was ever closed.
	gated map[judge.Port]uint8
	// flows has nil for each TCP flow.
	flows []*udpFlow
}

// Measure sends the topology's UDP flows, watches the queues, and sets what it
// saw against the agents' verdicts. The launcher fills in the TCP flows.
func (l *Mininet) Measure(ctx context.Context, run Run) (*report.Report, error) {
	m := &measurement{Mininet: l, judge: judge.New(l.Topology), switches: map[*config.Switch]*counters{}}
	for i, sw := range l.Topology.Switches {
		if len(l.Plans[i]) == 0 {
			continue
		}
		session, stop, err := connect(ctx, l.Topology, sw, l.Plans[i], true)
		if err != nil {
			return nil, err
		}
		defer stop()
		c, err := newCounters(ctx, session, m.judge.Of(sw))
		if err != nil {
			return nil, fmt.Errorf("switch %s: %w", sw.Name, err)
		}
		m.switches[sw] = c
	}
	var receivers sync.WaitGroup
	stopFlows := sync.OnceFunc(func() {
		for _, f := range m.flows {
			if f != nil {
				f.close()
			}
		}
		receivers.Wait()
	})
	defer stopFlows()
	if err := m.open(run); err != nil {
		return nil, err
	}

	start := time.Now()
	m.judge.Origin = start
	window, cancel := context.WithTimeout(ctx, run.Duration)
	defer cancel()
	group, window := errgroup.WithContext(window)
	if m.poller != nil {
		group.Go(func() error { return m.poller.Run(window) })
	}
	for _, c := range m.switches {
		group.Go(func() error { return c.run(window, start, len(m.switches)) })
	}
	for _, f := range m.flows {
		if f != nil {
			receivers.Go(func() { f.receive(start) })
			group.Go(func() error { return f.send(window, start) })
		}
	}
	run.Started()
	if err := group.Wait(); err != nil {
		return nil, err
	}
	end := time.Now()
	run.Ended()
	stopFlows()
	return m.report(ctx, run, start, end)
}

func (m *measurement) open(run Run) (err error) {
	for i, flow := range m.Topology.Traffic {
		var f *udpFlow
		if !flow.TCP {
			if f, err = openFlow(m.Topology, flow, run.Seed+uint64(i), run.Namespaces); err != nil {
				return err
			}
			// A host's clock also counts waits for the processor, in BMv2 and at both ends. A late
			// packet is a broken promise to its user, but shows nothing about a port's verdict.
			f.record = m.judge.Flows[i].Wait
			f.record.Proof = nil
		}
		m.flows = append(m.flows, f)
	}
	if slices.ContainsFunc(m.Topology.Switches, func(sw *config.Switch) bool { return sw.Target == config.BMv2HTB }) {
		m.poller, err = NewPoller(m.judge)
	}
	return err
}

func (m *measurement) report(ctx context.Context, run Run, start, end time.Time) (*report.Report, error) {
	for sw, c := range m.switches {
		if m.poller == nil {
			if err := readPeaks(ctx, sw, c.Queues); err != nil {
				return nil, fmt.Errorf("switch %s: reading the peaks of its virtual queues: %w", sw.Name, err)
			}
		}
	}
	var logs []string
	for _, log := range run.Logs {
		for age, path := 1, log; audit.IsLog(path) || age == 1; age++ {
			logs, path = append(logs, path), fmt.Sprintf("%s.%d", log, age)
		}
	}
	summary, gated, err := readVerdicts(ctx, logs, start, end, m.judge)
	if err != nil {
		return nil, fmt.Errorf("reading the agents' verdicts: %w", err)
	}
	m.gated = gated
	r := report.New(m.judge, m, end.Sub(start))
	r.Summary = summary
	return r, nil
}

// Queue implements report.Witness.
func (m *measurement) Queue(sw *config.Switch, id queue.ID, entry *report.Queue) *truth.Histogram {
	c := m.switches[sw]
	// One counter serves both meters.
	if entry.ShedBytes = c.gain(shed, id); m.gated[judge.Port{Switch: sw.Name, Number: id.Port}]>>id.Class&1 == 0 {
		entry.PolicedBytes = entry.ShedBytes
	}
	if m.poller != nil {
		return m.poller.Describe(sw, id, c.gain(admitted, id), entry)
	}
	entry.TailDroppedBytes = c.gain(tailDropped, id)
	entry.DeliveredBytes = c.gain(admitted, id) - min(c.gain(admitted, id), entry.TailDroppedBytes)
	return new(truth.Histogram)
}

// Flow implements report.Witness.
func (m *measurement) Flow(index int, entry *report.Flow) *truth.Histogram {
	f := cmp.Or(m.flows[index], new(udpFlow))
	entry.SentBytes, entry.DeliveredBytes = f.sent, f.delivered
	return &f.delays
}
