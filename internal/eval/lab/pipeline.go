package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/truth"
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

// Load gives the users' programs to their switches, and sets up the other
// switches that have no certified port, and so no agent.
func (l *Mininet) Load(ctx context.Context) error {
	for i, sw := range l.Topology.Switches {
		if l.options.isGuest(sw) {
			if err := l.loadGuest(ctx, sw); err != nil {
				return err
			}
		} else if len(l.Plans[i]) == 0 {
			_, stop, err := connect(ctx, l.Topology, sw, nil, false)
			if err != nil {
				return err
			}
			stop()
		}
	}
	return nil
}

// bid connects straight to sw's BMv2 until ctx ends, and returns once it has answered the election id.
func bid(ctx context.Context, sw *config.Switch, election *p4v1.Uint128) (p4v1.P4RuntimeClient, p4v1.P4Runtime_StreamChannelClient, error) {
	conn, err := grpc.NewClient(address(sw, bmv2Server), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	client := p4v1.NewP4RuntimeClient(conn)
	stream, err := client.StreamChannel(ctx)
	if err != nil {
		return nil, nil, err
	}
	// Recv returns the cause of a failed Send.
	_ = stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: sw.DeviceID, ElectionId: election},
	}})
	_, err = stream.Recv()
	return client, stream, err
}

// The pipeline's counters that are read. What is shed is read before what is
// admitted, so that no refusal is seen without the bytes that led to it.
const (
	overCap = iota
	shed
	admitted
	tailDropped
)

var counterNames = []string{overCap: "over_cap", shed: "shed", admitted: "admitted", tailDropped: "tail_dropped"}

// counters follows one switch's pipeline. It is the only witness of a virtual
// queue, and of what the meters shed before any other.
type counters struct {
	*judge.Switch
	session *p4rt.Session
	queues  []queue.ID
	// last and total are by counter, then by queue. The total is of the whole run.
	last, total [][]uint64
}

func newCounters(ctx context.Context, session *p4rt.Session, sw *judge.Switch) (c *counters, err error) {
	c = &counters{Switch: sw, session: session}
	for _, q := range plan.Specs(sw.Plans...) {
		c.queues = append(c.queues, q.ID)
	}
	for range counterNames {
		c.total = append(c.total, make([]uint64, len(c.queues)))
	}
	c.last, err = c.read(ctx)
	return c, err
}

// read gives zero for the counters of virtual queues in a user's program, which has none.
func (c *counters) read(ctx context.Context) ([][]uint64, error) {
	if c.Plans[0].Switch.Program == nil {
		return c.session.ReadCounters(ctx, counterNames, c.queues)
	}
	read, err := c.session.ReadCounters(ctx, counterNames[shed:tailDropped], c.queues)
	none := [][]uint64{make([]uint64, len(c.queues))}
	return slices.Concat(none, read, none), err
}

// advance returns a counter's gain. It begins again when the owner loads the program again.
func (c *counters) advance(read [][]uint64, counter, i int) float64 {
	gain := read[counter][i]
	if gain >= c.last[counter][i] {
		gain -= c.last[counter][i]
	}
	c.total[counter][i] += gain
	return float64(gain)
}

// run reads the counters until ctx ends, and then once more. Behind HTB they tell
// only of the meters, and it leaves the processor to the switches.
func (c *counters) run(ctx context.Context, origin time.Time, switches int) error {
	port := c.Plans[0]
	period := max(port.Tick/2, 5*time.Millisecond)
	if !port.Virtual {
		period *= time.Duration(4 * switches)
	}
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	over := make([]bool, len(c.queues))
	for ended, since := false, time.Duration(0); !ended; {
		select {
		case <-ctx.Done():
			ended = true
		case <-ticker.C:
		}
		start := time.Since(origin)
		limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		read, err := c.read(limited)
		cancel()
		if err != nil && port.Switch.Program != nil && start-since < patience {
			continue // its owner may be loading it again
		} else if err != nil {
			return fmt.Errorf("switch %s: %w", port.Switch.Name, err)
		}
		now := time.Since(origin)
		for i, id := range c.queues {
			var gain [tailDropped + 1]float64
			for counter := range gain {
				gain[counter] = c.advance(read, counter, i)
			}
			record := c.Queues[id]
			record.Counted(since, now, gain[admitted], gain[shed])
			if gain[overCap] > 0 {
				record.Overfilled(since, now, !over[i])
			}
			if over[i] = gain[overCap] > 0; gain[tailDropped] > 0 && metered(&c.Plans[i/len(port.Queues)].Queues[id.Class]) {
				record.Lost(since, now, gain[tailDropped])
			}
		}
		c.last, since = read, start
	}
	return nil
}

func (c *counters) gain(counter int, id queue.ID) uint64 {
	return c.total[counter][slices.Index(c.queues, id)]
}

// readPeaks probes each queue for the highest backlog that the pipeline has
// recorded. Its agent must have stopped.
// Only a primary may probe, so it outbids every other client.
func readPeaks(ctx context.Context, sw *config.Switch, queues map[queue.ID]*truth.Queue) error {
	// Where the fields lie in the pipeline's reading_t, and the kind of packet that asks for one.
	const port, class, peak, size, probe = 4, 6, 32, 48, 1

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, stream, err := bid(ctx, sw, &p4v1.Uint128{High: math.MaxUint32})
	if err != nil {
		return err
	}
	for id := range queues {
		packet := &p4v1.PacketOut{}
		for i, value := range [][]byte{{probe}, binary.BigEndian.AppendUint16(nil, uint16(id.Port)), {byte(id.Class)}, {0}} {
			packet.Metadata = append(packet.Metadata, &p4v1.PacketMetadata{MetadataId: uint32(i + 1), Value: value})
		}
		_ = stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: packet}})
	}
	for unanswered := maps.Clone(queues); len(unanswered) > 0; {
		reply, err := stream.Recv()
		if err != nil {
			return err
		}
		kind, reading := reply.GetPacket().GetMetadata(), reply.GetPacket().GetPayload()
		if len(kind) > 0 && string(kind[0].GetValue()) == string([]byte{probe}) && len(reading) >= size {
			id := queue.ID{Port: int(binary.BigEndian.Uint16(reading[port:])), Class: int(reading[class])}
			if record := unanswered[id]; record != nil {
				record.Peak = binary.BigEndian.Uint64(reading[peak:])
				delete(unanswered, id)
			}
		}
	}
	return nil
}
