package embedded

import (
	"context"
	"math"

	"github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/target/gnmiserver"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// device is one switch as its clients see it. The lock of all the switches guards it.
type device struct {
	all     *Switches
	sw      *dataplane.Switch
	gnmi    gnmi.GNMIServer
	manager *trafficManager // nil unless the switch is a Tofino

	boot     context.Context // ends at a restart
	shutDown context.CancelFunc
	clients  []*client
	pipeline *pipeline                      // nil until one is committed
	saved    *p4v1.ForwardingPipelineConfig // waits for COMMIT
	collect  func(report []byte)

	faults        Faults
	faultsChanged chan struct{}
	held          map[feed]*heldReading
}

func newDevice(l *Switches, s *dataplane.Switch, t *config.Topology) *device {
	d := &device{all: l, sw: s, faultsChanged: make(chan struct{})}
	d.boot, d.shutDown = context.WithCancel(context.Background())
	names := gnmiserver.Names{Interfaces: map[int]string{}}
	for _, p := range s.Config().Certified() {
		names.Interfaces[p.Number] = p.Interface
	}
	for _, c := range t.Classes {
		names.Classes = append(names.Classes, c.Name)
	}
	d.gnmi = gnmiserver.New(scheduler{d}, names)
	if chip := tofino.ChipOf(s.Config().Target); chip != nil {
		d.manager = &trafficManager{Chip: chip, sw: s}
		s.SetSilence(0)
		d.manager.reset()
	}
	d.bootProgram()
	return d
}

// wipe loses the pipeline and all that was written under it.
func (d *device) wipe() {
	d.pipeline, d.saved = nil, nil
	d.sw.Restart()
	if d.manager != nil {
		d.manager.reset()
	}
}

func (d *device) checkID(id uint64) error {
	if own := d.sw.Config().DeviceID; id != own {
		return status.Errorf(codes.NotFound, "this switch is device %d, not %d", own, id)
	}
	return nil
}

// endAtRestart breaks a stream when the switch restarts.
func (d *device) endAtRestart(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	d.all.mu.Lock()
	boot := d.boot
	d.all.mu.Unlock()
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(boot, cancel)()
	err := handle(server, boundStream{stream, ctx})
	if boot.Err() != nil {
		return errRestarted
	}
	return err
}

var errRestarted = status.Error(codes.Unavailable, "the switch restarted")

type boundStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s boundStream) Context() context.Context { return s.ctx }

// scheduler shows a device's queues to the gNMI server.
type scheduler struct{ *device }

func (s scheduler) SetWeight(id queue.ID, weight, ceiling int64) error {
	defer s.all.lock()()
	return s.sw.SetWeight(id, weight, ceiling)
}

func (s scheduler) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	defer s.all.lock()()
	for id := range s.sw.Queues() {
		if r, ok := s.deliver(byGNMI, s.read(id)); ok {
			dst = append(dst, sched.Stat{
				Queue: id, At: s.all.origin.Add(r.at), Depth: r.Depth, Peak: r.Peak,
				SentBytes: r.Sent.Bytes, SentPackets: r.Sent.Packets,
				DroppedBytes: r.TailDropped.Bytes, DroppedPackets: r.TailDropped.Packets,
				Speed: uint64(math.Ceil(s.sw.Speed(id.Port))), SpeedKnown: true,
				Alarms: r.Alarms, CountsDebt: r.CountsDebt,
			})
		}
	}
	return dst, nil
}
