package embedded

import (
	"cmp"
	"errors"
	"io"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/queue"
)

const (
	maxClients = 16
	// outboxPackets is how many packets wait for a slow client: two readings
	// of every queue. outboxReserve more places are kept for arbitration.
	outboxPackets = 2 * (queue.MaxPort + 1) * queue.MaxClasses
	outboxReserve = 256
)

// client is one stream. It is among its device's clients from its first
// arbitration message until it ends.
type client struct {
	role     string
	election *p4v1.Uint128
	outbox   chan *p4v1.StreamMessageResponse
	ended    bool
}

func compareIDs(a, b *p4v1.Uint128) int {
	return cmp.Or(cmp.Compare(a.GetHigh(), b.GetHigh()), cmp.Compare(a.GetLow(), b.GetLow()))
}

// primary returns the role's client with the highest election id, or nil.
func (d *device) primary(role string) (best *client) {
	for _, c := range d.clients {
		if c.role == role && (best == nil || compareIDs(c.election, best.election) > 0) {
			best = c
		}
	}
	return best
}

// checkPrimary admits the primary. Like BMv2, it also admits a request with
// no election id while no client is connected.
func (d *device) checkPrimary(id uint64, role string, election *p4v1.Uint128) error {
	if err := d.checkID(id); err != nil {
		return err
	}
	if p := d.primary(role); len(d.clients) == 0 && election == nil || p != nil && compareIDs(p.election, election) == 0 {
		return nil
	}
	return status.Error(codes.PermissionDenied, "Not primary")
}

func (s *runtimeServer) StreamChannel(stream p4v1.P4Runtime_StreamChannelServer) error {
	c := &client{outbox: make(chan *p4v1.StreamMessageResponse, outboxPackets+outboxReserve)}
	defer s.leave(c)
	// The receiver ends when this handler's return closes the stream.
	received := make(chan error, 1)
	go func() { received <- s.receive(c, stream) }()
	for {
		select {
		case m := <-c.outbox:
			if err := stream.Send(m); err != nil {
				return err
			}
		case err := <-received:
			for range len(c.outbox) {
				if stream.Send(<-c.outbox) != nil {
					break
				}
			}
			return err
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		}
	}
}

func (d *device) receive(c *client, stream p4v1.P4Runtime_StreamChannelServer) error {
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = d.handle(c, req)
		}
		if err != nil {
			return err
		}
	}
}

func (d *device) handle(c *client, req *p4v1.StreamMessageRequest) error {
	defer d.all.lock()()
	switch {
	case c.ended:
	case req.GetArbitration() != nil:
		return d.arbitrate(c, req.GetArbitration())
	case req.GetPacket() != nil && c == d.primary(c.role) && d.pipeline != nil:
		d.pipeline.packetOut(req.GetPacket())
	}
	return nil
}

func (d *device) arbitrate(c *client, req *p4v1.MasterArbitrationUpdate) error {
	role, election, known := req.GetRole().GetName(), req.GetElectionId(), slices.Contains(d.clients, c)
	idErr := d.checkID(req.GetDeviceId())
	switch {
	case known && (idErr != nil || role != c.role):
		return status.Error(codes.FailedPrecondition, "a stream can't change its device or role")
	case idErr != nil:
		return idErr
	case known && compareIDs(election, c.election) == 0:
		return nil
	case !known && len(d.clients) == maxClients:
		return status.Error(codes.ResourceExhausted, "Too many connections")
	case slices.ContainsFunc(d.clients, func(o *client) bool { return o.role == role && compareIDs(o.election, election) == 0 }):
		return status.Error(codes.InvalidArgument, "Election id already exists")
	}
	before := d.primary(role)
	c.role, c.election = role, election
	if !known {
		d.clients = append(d.clients, c)
	}
	if d.primary(role) == before {
		d.notify(c)
	} else {
		d.notifyAll(role)
	}
	return nil
}

func (d *device) leave(c *client) {
	defer d.all.lock()()
	wasPrimary := c == d.primary(c.role)
	c.ended = true
	d.clients = slices.DeleteFunc(d.clients, func(o *client) bool { return o == c })
	if wasPrimary {
		d.notifyAll(c.role)
	}
}

func (d *device) notifyAll(role string) {
	for _, c := range d.clients {
		if c.role == role {
			d.notify(c)
		}
	}
}

// notify tells a client who the primary is.
func (d *device) notify(c *client) {
	primary := d.primary(c.role)
	verdict := status.New(codes.AlreadyExists, "Is backup")
	if c == primary {
		verdict = status.New(codes.OK, "Is primary")
	}
	update := &p4v1.MasterArbitrationUpdate{DeviceId: d.sw.Config().DeviceID, ElectionId: primary.election, Status: verdict.Proto()}
	if c.role != "" {
		update.Role = &p4v1.Role{Name: c.role}
	}
	select {
	case c.outbox <- &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Arbitration{Arbitration: update}}:
	default: // It has stopped reading.
	}
}

// toPrimaries queues a packet for each role's primary, unless it lags too far behind.
func (d *device) toPrimaries(p *p4v1.PacketIn) {
	for _, c := range d.clients {
		if c == d.primary(c.role) && len(c.outbox) < outboxPackets {
			c.outbox <- &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Packet{Packet: p}}
		}
	}
}
