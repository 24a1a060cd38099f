package intreport

import "time"

// These match p4src/shared/headers.p4.
const (
	// OwnUDPPort marks the packets to which p4cert's pipeline has added INT.
	OwnUDPPort = 0x7034
	// OccupancyMax is what the pipeline reports for that many bytes or more.
	OccupancyMax = OccupancyUnknown - 1

	ownDomain     = 0x7034
	ownDomainBits = 0xC000 // Admitted and tail-dropped bytes, 64 bits each.
)

// QueueReport is the report of p4cert's pipeline about one queue.
type QueueReport struct {
	// Sequence counts the switch's reports; its low 22 bits are sent.
	Sequence, Node          uint32
	IngressPort, EgressPort uint16
	Queue                   uint8
	// Depth is in bytes. DepthUnknown marks a queue that the switch cannot see.
	Depth        uint64
	DepthUnknown bool
	// Time is the switch's clock, from any origin.
	Time                  time.Duration
	Admitted, TailDropped uint64
}

// Append appends the report to b as a Telemetry Report 2.0 of 52 bytes.
func (r *QueueReport) Append(b []byte) []byte {
	const words, metadataWords, congested = 10, 8, 0x40
	occupancy := uint32(min(r.Depth, OccupancyMax))
	if r.DepthUnknown {
		occupancy = OccupancyUnknown
	}
	b = be.AppendUint32(b, 2<<28|r.Sequence&(1<<22-1))
	b = be.AppendUint32(b, r.Node)
	b = append(b, reportINT<<4, words, metadataWords, congested)
	b = be.AppendUint16(be.AppendUint16(b, bitPorts|bitQueue|bitIngressTime), ownDomain)
	b = be.AppendUint16(be.AppendUint16(b, ownDomainBits), 0)
	b = be.AppendUint16(be.AppendUint16(b, r.IngressPort), r.EgressPort)
	b = be.AppendUint32(b, uint32(r.Queue)<<24|occupancy)
	b = be.AppendUint64(b, uint64(r.Time))
	return be.AppendUint64(be.AppendUint64(b, r.Admitted), r.TailDropped)
}
