package dataplane

import (
	"math"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/queue"
)

// A switch whose target is a Tofino differs in four ways: all its links
// charge each frame's overhead, its buffers hold whole cells, its pipes
// meter apart, and its flows send trains of frames, so that 100 Gbit/s can be
// simulated live.

// framing is what a frame costs in a switch beyond its size, in bytes.
type framing struct {
	checksum, cell int32
	overhead       [Ports]int16 // by egress port
}

func framingOf(sw *config.Switch) framing {
	f := framing{cell: 1}
	if chip := tofino.ChipOf(sw.Target); chip != nil {
		f.checksum, f.cell = tofino.Checksum, int32(chip.Cell)
	}
	for _, port := range sw.Ports {
		f.overhead[port.Number] = int16(plan.Overhead(sw, port))
	}
	return f
}

// onWire is what a packet costs a port's link, shaper and deficit.
func (pt *port) onWire(p *packet) float64 {
	return float64(p.size + int32(p.frames)*int32(pt.sw.overhead[pt.number]))
}

// inBuffer is the room that a packet takes in a buffer.
func (f *framing) inBuffer(p *packet) uint64 {
	if f.cell == 1 {
		return uint64(p.size)
	}
	frames := int32(p.frames)
	frame := (p.size+frames-1)/frames + f.checksum
	return uint64((frame + f.cell - 1) / f.cell * f.cell * frames)
}

// largestPacket is the most that a port sends in one turn.
func (s *Switch) largestPacket(c *config.Port) float64 {
	frame := float64(s.net.spec.Topology.MaxPacket)
	if s.config.Target.IsTofino() {
		frame = tofino.Train(c.Rate, frame)
	}
	return frame + plan.Overhead(s.config, c)
}

// trainLength is how many of a flow's frames travel as one packet. A train
// stays small beside every turn and every burst on the flow's path.
func trainLength(t *config.Topology, f config.Flow, frame int) int {
	const trainsPerBurst = 4
	most, overhead := math.Inf(1), 0.0
	if f.Kind == config.Capture {
		return 1
	}
	for _, hop := range t.Path(f.From, f.To) {
		port := hop.Switch.Port(hop.Egress)
		if port.Rate == 0 {
			continue
		}
		if !hop.Switch.Target.IsTofino() {
			return 1
		}
		most, overhead = min(most, tofino.Train(port.Rate, 0)), max(overhead, plan.Overhead(hop.Switch, port))
		for _, burst := range []float64{f.Burst, port.Classes[f.Class].Envelope.Burst} {
			if burst > 0 {
				most = min(most, burst/trainsPerBurst)
			}
		}
	}
	if math.IsInf(most, 1) {
		return 1
	}
	return min(max(1, int(most)/(frame+int(overhead))), math.MaxUint16)
}

// Occupancy returns the room that a queue takes in its buffer, and the most
// that it has taken since the switch started. Both are bytes of whole cells.
func (s *Switch) Occupancy(id queue.ID) (now, peak uint64) {
	q, err := s.queue(id)
	if err != nil {
		return 0, 0
	}
	return q.occupied, q.mostOccupied
}

// Configure gives a queue its limit, its rank and its shaper's bucket, until the switch restarts.
func (s *Switch) Configure(spec plan.QueueSpec) error {
	q, err := s.queue(spec.ID)
	if err != nil {
		return err
	}
	pt := s.ports[spec.ID.Port]
	pt.accrue()
	pt.setRank(q, spec.Rank)
	// A bucket must hold a train, or a train would cost more than its frames do.
	q.buffer, q.bucket = uint64(max(0, spec.Limit)), max(float64(spec.Burst), pt.largest)
	q.tokens = min(q.tokens, q.bucket)
	pt.serve()
	return nil
}
