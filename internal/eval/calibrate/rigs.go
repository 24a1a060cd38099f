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

// embeddedRig is the embedded switch in virtual time, with every class
// offered twice the port's rate.
type embeddedRig struct {
	*dataplane.Network
	sw   *dataplane.Switch
	port *plan.Port
}

func openEmbedded(t *config.Topology, port *plan.Port) (rig, error) {
	n := dataplane.New(dataplane.Spec{Topology: t})
	n.LoadTopologyRoutes()
	for class := range port.Queues {
		flow := config.Flow{Class: class, From: t.Hosts[0], To: t.Hosts[1]}
		n.AddFlow(flow, traffic.Steady(2*port.Rate, t.MaxPacket, uint64(class)))
	}
	return &embeddedRig{n, n.Switches()[0], port}, nil
}

func (r *embeddedRig) waitUntil(ctx context.Context, t time.Duration) error {
	r.Advance(t)
	return ctx.Err()
}

func (r *embeddedRig) elapsed() time.Duration { return r.Now() }

func (r *embeddedRig) setWeight(class int, rate int64) error {
	return r.sw.SetWeight(r.port.Queues[class].ID, rate, rate)
}

func (r *embeddedRig) read() (samples []sample, _ error) {
	for _, s := range r.sw.Stats(nil) {
		samples = append(samples, sample{at: r.Now(), sent: s.Sent.Bytes})
	}
	return samples, nil
}

func (*embeddedRig) close() {}

var errHeldUp = errors.New("a queue ran empty because this process was held up; measure on a quieter machine")

// htbRig is the adapter's scheduler on a link of its own. Each reading tops the queues up.
type htbRig struct {
	wire      *veth.Wire
	scheduler *htb.Scheduler
	port      *plan.Port
	start     time.Time
}

func openHTB(t *config.Topology, port *plan.Port) (rig, error) {
	wire, err := veth.New(port.Config.Interface, t.MaxPacket)
	if err != nil {
		return nil, err
	}
	r := &htbRig{wire: wire, port: port}
	err = wire.Do(func() (err error) {
		r.scheduler, err = htb.Open(htb.NewSpec(t, []*plan.Port{port}))
		return err
	})
	if err != nil {
		wire.Close()
		return nil, err
	}
	for class := range port.Queues {
		err = errors.Join(err, r.fill(class, 0))
	}
	if err != nil {
		r.close()
		return nil, err
	}
	r.start = time.Now()
	return r, nil
}

func (r *htbRig) fill(class int, depth float64) error {
	for ; depth+r.port.Packet <= r.port.Queues[class].Buffer; depth += r.port.Packet {
		if err := r.wire.Send(uint8(class)<<2, int(r.port.Packet)); err != nil {
			return err
		}
	}
	return nil
}

func (r *htbRig) waitUntil(ctx context.Context, t time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(r.start.Add(t))):
	}
	return ctx.Err()
}

func (r *htbRig) elapsed() time.Duration { return time.Since(r.start) }

func (r *htbRig) setWeight(class int, rate int64) error {
	return r.scheduler.SetWeight(r.port.Queues[class].ID, rate, rate)
}

func (r *htbRig) read() (samples []sample, _ error) {
	stats, err := r.scheduler.Stats(nil)
	if err != nil {
		return nil, err
	}
	for class, s := range stats {
		if s.Depth == 0 {
			return nil, errHeldUp
		}
		samples = append(samples, sample{at: s.At.Sub(r.start), sent: s.SentBytes})
		if err := r.fill(class, float64(s.Depth)); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

func (r *htbRig) close() {
	_ = r.scheduler.Close() // the namespace takes the qdisc with it regardless
	r.wire.Close()
}
