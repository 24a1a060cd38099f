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

// alarmsBit adds the count of debt alarms, in 64 bits, after the totals. Only the
// embedded switch sets it. A decoder that doesn't know it steps over them.
const alarmsBit = 0x2000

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
	// Alarms is sent only if the switch CountsDebt.
	Alarms     uint64
	CountsDebt bool
}

// Append appends the report to b as a Telemetry Report 2.0 of 52 bytes, or 60 with Alarms.
func (r *QueueReport) Append(b []byte) []byte {
	const congested = 0x40
	metadataWords, domainBits := byte(8), uint16(ownDomainBits)
	if r.CountsDebt {
		metadataWords, domainBits = 10, domainBits|alarmsBit
	}
	occupancy := uint32(min(r.Depth, OccupancyMax))
	if r.DepthUnknown {
		occupancy = OccupancyUnknown
	}
	b = be.AppendUint32(b, 2<<28|r.Sequence&(1<<22-1))
	b = be.AppendUint32(b, r.Node)
	b = append(b, reportINT<<4, mainHeaderSize/4+metadataWords, metadataWords, congested)
	b = be.AppendUint16(be.AppendUint16(b, bitPorts|bitQueue|bitIngressTime), ownDomain)
	b = be.AppendUint16(be.AppendUint16(b, domainBits), 0)
	b = be.AppendUint16(be.AppendUint16(b, r.IngressPort), r.EgressPort)
	b = be.AppendUint32(b, uint32(r.Queue)<<24|occupancy)
	b = be.AppendUint64(b, uint64(r.Time))
	b = be.AppendUint64(be.AppendUint64(b, r.Admitted), r.TailDropped)
	if r.CountsDebt {
		b = be.AppendUint64(b, r.Alarms)
	}
	return b
}
