package intreport

// Marking says how a network marks the TCP and UDP packets that carry INT.
// The specification leaves that to each network. A zero field is not in use.
type Marking struct {
	UDPPort uint16
	// A packet is marked if its DSCP, masked by DSCPMask, equals DSCP.
	DSCP, DSCPMask uint8
	ProbeMarker    uint64
}

const (
	etherIPv4, etherIPv6     = 0x0800, 0x86DD
	etherVLAN, etherProvider = 0x8100, 0x88A8
	protocolTCP, protocolUDP = 6, 17
)

// quoted reads the INT-MD stack of a quoted packet. A switch cuts the packet
// where it likes, so one that ends early is not malformed: it has fewer hops.
func (d *Decoder) quoted(innerType uint8, b []byte) error {
	if innerType == innerEthernet {
		innerType, b = skipEthernet(b)
	}
	var dscp, protocol uint8
	switch {
	case innerType == innerIPv4 && len(b) >= 20:
		size := 4 * int(b[0]&0xF)
		if laterFragment := be.Uint16(b[6:])&0x1FFF != 0; laterFragment || size < 20 {
			return nil
		}
		dscp, protocol, b = b[1]>>2, b[9], skip(b, size)
	case innerType == innerIPv6 && len(b) >= 40:
		dscp, protocol, b = uint8(be.Uint16(b)>>6&0x3F), b[6], b[40:]
	default:
		return nil
	}
	m := &d.Marking
	marked := m.DSCPMask != 0 && dscp&m.DSCPMask == m.DSCP
	switch {
	case protocol == protocolUDP && len(b) >= 8:
		marked = marked || m.UDPPort != 0 && be.Uint16(b[2:]) == m.UDPPort
		b = b[8:]
	case protocol == protocolTCP && len(b) >= 20:
		b = skip(b, max(20, 4*int(b[12]>>4)))
	default:
		return nil
	}
	if m.ProbeMarker != 0 && len(b) >= 8 && be.Uint64(b) == m.ProbeMarker {
		marked, b = true, b[8:]
	}
	if !marked {
		return nil
	}
	return d.stack(b)
}

func skip(b []byte, n int) []byte { return b[min(n, len(b)):] }

func skipEthernet(b []byte) (innerType uint8, payload []byte) {
	for b = skip(b, 12); len(b) >= 2; b = skip(b, 4) {
		switch be.Uint16(b) {
		case etherVLAN, etherProvider:
		case etherIPv4:
			return innerIPv4, b[2:]
		case etherIPv6:
			return innerIPv6, b[2:]
		default:
			return 0, nil
		}
	}
	return 0, nil
}

// stack reads from the shim header on.
func (d *Decoder) stack(b []byte) error {
	const shimSize, typeMD = 4, 1
	if len(b) < shimSize+8 {
		return nil
	}
	l := layout{present: be.Uint16(b[8:])}
	hopSize := 4 * int(b[6]&0x1F)
	var start, end int
	switch version := b[4] >> 4; {
	case version == 2 && b[0]>>4 == typeMD: // The length leaves out the shim.
		start, end, l.wide = shimSize+12, shimSize+4*int(b[1]), wideInVersion2
	case version == 1 && b[0] == typeMD: // The length includes the shim.
		start, end, l.wide = shimSize+8, 4*int(b[2]), bitWidePorts
	case version == 0 && b[0] == typeMD: // It includes a tail too, and bit 6 is no port.
		start, end, hopSize = shimSize+8, 4*int(b[2])-4, 4*int(b[5]&0x1F)
		l.present &^= bitWidePorts
	default:
		return nil
	}
	if end < start || hopSize < l.size() || hopSize == 0 && end > start {
		return errStack
	}
	// In version 2, a domain's source may add data of its own after its hop.
	// Only that domain knows its size, so any number of hops might be the last.
	sourceData := l.wide == wideInVersion2 && len(b) >= start && be.Uint16(b[10:]) != 0 && be.Uint16(b[12:]) != 0
	switch {
	case hopSize == 0:
		return nil
	case sourceData:
		end = min(end, start+hopSize)
	case (end-start)%hopSize != 0 && len(b) >= start:
		return errStack
	}
	for at := start; at+hopSize <= min(end, len(b)); at += hopSize {
		r := d.add()
		l.read(r, b[at:])
		// The reporting switch may put its own reading on top of the stack.
		r.Upstream = at != start || !d.datagram.HasNode || !r.Fields.Has(HasNode) || r.Node != d.datagram.Node
	}
	return nil
}
