package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

// patience is how long a switch may take to answer.
const patience = 30 * time.Second

// connect returns a ready session straight to sw's BMv2, and the way to end it.
func connect(ctx context.Context, t *config.Topology, sw *config.Switch, plans []*plan.Port, readOnly bool) (*p4rt.Session, func(), error) {
	session, err := p4rt.NewSession(p4rt.Options{
		Address: address(sw, bmv2Server), DeviceID: sw.DeviceID, Setup: setup.Of(t, sw, plans), ReadOnly: readOnly,
	})
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan struct{})
	var failure error
	go func() {
		defer close(ended)
		failure = session.Run(ctx)
	}()
	stop := func() {
		cancel()
		<-ended
	}
	for deadline := time.After(patience); !session.Ready(); {
		select {
		case <-time.After(5 * time.Millisecond):
			continue
		case <-ended:
		case <-deadline:
		}
		stop()
		return nil, nil, errors.Join(fmt.Errorf("switch %s never became ready", sw.Name), failure)
	}
	return session, stop, nil
}

// InstallRoutes sets up the switches that have no certified port, and so no agent.
func (l *Lab) InstallRoutes(ctx context.Context) error {
	for i, sw := range l.Topology.Switches {
		if len(l.Plans[i]) == 0 {
			_, stop, err := connect(ctx, l.Topology, sw, nil, false)
			if err != nil {
				return err
			}
			stop()
		}
	}
	return nil
}

// The pipeline's counters that are read.
const (
	overCap = iota
	admitted
	shed
	tailDropped
)

var counterNames = []string{overCap: "over_cap", admitted: "admitted", shed: "shed", tailDropped: "tail_dropped"}

// counters follows one switch's pipeline. It is the only witness of a virtual
// queue, and says what the meters shed before any other.
type counters struct {
	sw      *config.Switch
	plans   []*plan.Port
	session *p4rt.Session
	queues  []queue.ID
	// first and last are by counter, then by queue.
	first, last [][]uint64
	overruns    []uint64
}

func newCounters(ctx context.Context, session *p4rt.Session, plans []*plan.Port) (c *counters, err error) {
	c = &counters{sw: plans[0].Switch, plans: plans, session: session}
	for _, p := range plans {
		for i := range p.Queues {
			c.queues = append(c.queues, p.Queues[i].ID)
		}
	}
	c.overruns = make([]uint64, len(c.queues))
	c.first, err = session.ReadCounters(ctx, counterNames, c.queues)
	return c, err
}

// run reads the counters once more when ctx ends. Until then it tells judge of
// each virtual queue that passes its cap. The pipeline counts every such packet,
// but the time is known only to lie between two readings, so both are blamed.
func (c *counters) run(ctx context.Context, judge *report.Judge) (err error) {
	reads := context.WithoutCancel(ctx)
	var poll <-chan time.Time
	if c.plans[0].Virtual {
		ticker := time.NewTicker(max(c.plans[0].Tick/2, 5*time.Millisecond))
		defer ticker.Stop()
		poll = ticker.C
	}
	seen, over, since := c.first[overCap], make([]bool, len(c.queues)), time.Now()
	for ended := false; !ended; {
		names := counterNames[:overCap+1]
		select {
		case <-ctx.Done():
			ended, names = true, counterNames
		case <-poll:
		}
		start := time.Now()
		limited, cancel := context.WithTimeout(reads, patience)
		c.last, err = c.session.ReadCounters(limited, names, c.queues)
		cancel()
		if err != nil {
			return fmt.Errorf("switch %s: %w", c.sw.Name, err)
		}
		for i, total := range c.last[overCap] {
			if total > seen[i] && !over[i] {
				c.overruns[i]++
				judge.Violation(c.sw.Name, c.queues[i].Port, since)
				judge.Violation(c.sw.Name, c.queues[i].Port, time.Now())
			}
			over[i] = total > seen[i]
		}
		seen, since = c.last[overCap], start
	}
	return nil
}

func (c *counters) gain(counter, queue int) uint64 {
	return c.last[counter][queue] - c.first[counter][queue]
}

// virtualQueues reports on the switch's virtual queues. Its agent must have stopped.
func (c *counters) virtualQueues(ctx context.Context) (all []report.Queue, err error) {
	peaks, err := readPeaks(ctx, c.sw, c.queues)
	if err != nil {
		return nil, fmt.Errorf("switch %s: reading the peaks of its virtual queues: %w", c.sw.Name, err)
	}
	for _, p := range c.plans {
		for class := range p.Queues {
			q, i := report.NewQueue(p, &p.Queues[class]), len(all)
			q.PeakBacklog, q.CapOverruns, q.TailDroppedBytes = peaks[c.queues[i]], c.overruns[i], c.gain(tailDropped, i)
			q.DeliveredBytes = c.gain(admitted, i) - min(c.gain(admitted, i), q.TailDroppedBytes)
			all = append(all, q)
		}
	}
	return all, nil
}

// readPeaks probes each queue for the highest backlog that the pipeline has
// recorded. Only a primary may probe, so it outbids every other client.
func readPeaks(ctx context.Context, sw *config.Switch, queues []queue.ID) (map[queue.ID]uint64, error) {
	// Where the fields lie in the pipeline's reading_t, and the kind of packet that asks for one.
	const port, class, peak, size, probe = 4, 6, 32, 48, 1

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := grpc.NewClient(address(sw, bmv2Server), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	stream, err := p4v1.NewP4RuntimeClient(conn).StreamChannel(ctx)
	if err != nil {
		return nil, err
	}
	// Recv returns the cause of a failed Send.
	_ = stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: sw.DeviceID, ElectionId: &p4v1.Uint128{High: math.MaxUint32}},
	}})
	for _, id := range queues {
		packet := &p4v1.PacketOut{}
		for i, value := range [][]byte{{probe}, binary.BigEndian.AppendUint16(nil, uint16(id.Port)), {byte(id.Class)}, {0}} {
			packet.Metadata = append(packet.Metadata, &p4v1.PacketMetadata{MetadataId: uint32(i + 1), Value: value})
		}
		_ = stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: packet}})
	}
	peaks := map[queue.ID]uint64{}
	for len(peaks) < len(queues) {
		reply, err := stream.Recv()
		if err != nil {
			return nil, err
		}
		kind, reading := reply.GetPacket().GetMetadata(), reply.GetPacket().GetPayload()
		if len(kind) > 0 && string(kind[0].GetValue()) == string([]byte{probe}) && len(reading) >= size {
			id := queue.ID{Port: int(binary.BigEndian.Uint16(reading[port:])), Class: int(reading[class])}
			peaks[id] = binary.BigEndian.Uint64(reading[peak:])
		}
	}
	return peaks, nil
}
