package calibrate

import (
	"context"
	"errors"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/htb"
	"github.com/p4cert/p4cert/internal/target/veth"
)

// embeddedPort is the embedded switch in virtual time, with every class
// offered twice the port's rate.
type embeddedPort struct {
	*dataplane.Network
	sw   *dataplane.Switch
	port *plan.Port
}

func openEmbedded(t *config.Topology, port *plan.Port) (saturatedPort, error) {
	n := dataplane.New(dataplane.Spec{Topology: t})
	n.LoadTopologyRoutes()
	for class := range port.Queues {
		flow := config.Flow{Class: class, From: t.Hosts[0], To: t.Hosts[1]}
		n.AddFlow(flow, traffic.Steady(2*port.Rate, t.MaxPacket, uint64(class)))
	}
	return &embeddedPort{n, n.Switches()[0], port}, nil
}

func (p *embeddedPort) waitUntil(ctx context.Context, t time.Duration) error {
	p.Advance(t)
	return ctx.Err()
}

func (p *embeddedPort) elapsed() time.Duration { return p.Now() }

func (p *embeddedPort) setWeight(class int, rate int64) error {
	return p.sw.SetWeight(p.port.Queues[class].ID, rate, rate)
}

func (p *embeddedPort) read() (samples []sample, _ error) {
	for _, s := range p.sw.Stats(nil) {
		samples = append(samples, sample{at: p.Now(), sent: s.Sent.Bytes})
	}
	return samples, nil
}

func (*embeddedPort) close() {}

var errHeldUp = errors.New("a queue ran empty because this process was held up; measure on a quieter machine")

// htbPort is the adapter's scheduler on a link of its own. Each reading tops the queues up.
type htbPort struct {
	wire      *veth.Wire
	scheduler *htb.Scheduler
	port      *plan.Port
	start     time.Time
}

func openHTB(t *config.Topology, port *plan.Port) (saturatedPort, error) {
	wire, err := veth.New(port.Config.Interface, t.MaxPacket)
	if err != nil {
		return nil, err
	}
	p := &htbPort{wire: wire, port: port}
	err = wire.Do(func() (err error) {
		p.scheduler, err = htb.Open(htb.NewSpec(t, []*plan.Port{port}), nil)
		return err
	})
	if err != nil {
		wire.Close()
		return nil, err
	}
	for class := range port.Queues {
		err = errors.Join(err, p.fill(class, 0))
	}
	if err != nil {
		p.close()
		return nil, err
	}
	p.start = time.Now()
	return p, nil
}

func (p *htbPort) fill(class int, depth float64) error {
	for ; depth+p.port.Packet <= p.port.Queues[class].Buffer; depth += p.port.Packet {
		if err := p.wire.Send(uint8(class)<<2, int(p.port.Packet)); err != nil {
			return err
		}
	}
	return nil
}

func (p *htbPort) waitUntil(ctx context.Context, t time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(p.start.Add(t))):
	}
	return ctx.Err()
}

func (p *htbPort) elapsed() time.Duration { return time.Since(p.start) }

func (p *htbPort) setWeight(class int, rate int64) error {
	return p.scheduler.SetWeight(p.port.Queues[class].ID, rate, rate)
}

func (p *htbPort) read() (samples []sample, _ error) {
	stats, err := p.scheduler.Stats(nil)
	if err != nil {
		return nil, err
	}
	for class, s := range stats {
		if s.Depth == 0 {
			return nil, errHeldUp
		}
		samples = append(samples, sample{at: s.At.Sub(p.start), sent: s.SentBytes})
		if err := p.fill(class, float64(s.Depth)); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

func (p *htbPort) close() {
	_ = p.scheduler.Close() // the namespace takes the qdisc with it regardless
	p.wire.Close()
}
