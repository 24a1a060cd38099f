package lab

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
)

// Run describes one measurement of a network that is up.
type Run struct {
	Duration time.Duration
	Seed     uint64
	// Namespaces holds the file of each host's network namespace, by name.
	Namespaces map[string]string
	// Logs are the files to which the agents write their JSON debug logs.
	Logs []string
	// Started is called when the traffic begins. Ended is called when it has
	// stopped, and returns once the agents have stopped too.
	Started, Ended func()
}

// measurement is a Run in progress.
type measurement struct {
	*Lab
	judge report.Judge
	// poller is nil where the queues are virtual.
	poller   *Poller
	switches []*counters
	// flows has nil for each TCP flow.
	flows []*udpFlow
}

// Measure sends the topology's UDP flows, watches the queues, and sets what it
// saw against the agents' verdicts. The launcher fills in the TCP flows.
func (l *Lab) Measure(ctx context.Context, run Run) (*report.Report, error) {
	m := &measurement{Lab: l}
	for i, sw := range l.Topology.Switches {
		if len(l.Plans[i]) == 0 {
			continue
		}
		session, stop, err := connect(ctx, l.Topology, sw, l.Plans[i], true)
		if err != nil {
			return nil, err
		}
		defer stop()
		c, err := newCounters(ctx, session, l.Plans[i])
		if err != nil {
			return nil, fmt.Errorf("switch %s: %w", sw.Name, err)
		}
		m.switches = append(m.switches, c)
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
	window, cancel := context.WithTimeout(ctx, run.Duration)
	defer cancel()
	group, window := errgroup.WithContext(window)
	if m.poller != nil {
		group.Go(func() error { return m.poller.Run(window) })
	}
	for _, c := range m.switches {
		group.Go(func() error { return c.run(window, &m.judge) })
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
		}
		m.flows = append(m.flows, f)
	}
	if m.switches[0].sw.Target == config.BMv2HTB {
		var ports []*plan.Port
		for _, c := range m.switches {
			ports = append(ports, c.plans...)
		}
		m.poller, err = NewPoller(ports, &m.judge)
	}
	return err
}

func (m *measurement) report(ctx context.Context, run Run, start, end time.Time) (r *report.Report, err error) {
	r = &report.Report{Seconds: end.Sub(start).Round(time.Microsecond).Seconds(), Summary: control.NewSummary()}
	var polled []*watched
	if m.poller != nil {
		polled = m.poller.queues
	}
	for _, c := range m.switches {
		var queues []report.Queue
		if m.poller != nil {
			for i := range c.queues {
				queues = append(queues, polled[i].report(c.gain(admitted, i)))
			}
			polled = polled[len(c.queues):]
		} else if queues, err = c.virtualQueues(ctx); err != nil {
			return nil, err
		}
		for i := range queues {
			queues[i].ShedBytes = c.gain(shed, i)
			queues[i].DroppedBytes = queues[i].ShedBytes + queues[i].TailDroppedBytes
		}
		for _, p := range c.plans {
			r.AddPort(p, queues[:len(p.Queues)])
			queues = queues[len(p.Queues):]
		}
	}
	for i, flow := range m.Topology.Traffic {
		entry := report.Flow{Class: m.Topology.Classes[flow.Class].Name, From: flow.From.Name, To: flow.To.Name}
		if m.flows[i] != nil {
			m.flows[i].describe(&entry)
		}
		r.Flows = append(r.Flows, entry)
	}
	for _, path := range run.Logs {
		log, err := os.Open(path)
		if err == nil {
			err = readVerdicts(log, start, end, &m.judge, &r.Summary)
			log.Close()
		}
		if err != nil {
			return nil, fmt.Errorf("reading an agent's verdicts: %w", err)
		}
	}
	r.FalseCertificates = m.judge.FalseCertificates()
	return r, nil
}
