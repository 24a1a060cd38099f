package intreport

// Telemetry Report 2.0.
const (
	groupHeaderSize = 8
	mainHeaderSize  = 8
	reportInnerOnly = 0
	reportINT       = 1
	innerTLV        = 1
	innerEthernet   = 3
	innerIPv4       = 4
	innerIPv6       = 5
	// lengthToEnd is the report length that means "the rest of the datagram".
	lengthToEnd = 0xFF
)

func (d *Decoder) version2(b []byte) error {
	if len(b) <= groupHeaderSize {
		return errShort
	}
	g, word := &d.datagram, be.Uint32(b)
	g.Hardware, g.Sequence = uint8(word>>22&0x3F), word&(1<<22-1)
	g.Node, g.HasNode = be.Uint32(b[4:]), true
	for b = b[groupHeaderSize:]; len(b) > 0; {
		if len(b) < 4 {
			return errShort
		}
		end := 4 + 4*int(b[1])
		if end > len(b) {
			return errShort
		} else if b[1] == lengthToEnd {
			end = len(b)
		}
		if err := d.individual(b[0]>>4, b[0]&0xF, 4*int(b[2]), b[4:end]); err != nil {
			return err
		}
		b = b[end:]
	}
	return nil
}

// individual decodes what follows the first word of an individual report.
func (d *Decoder) individual(reportType, innerType uint8, metadataSize int, b []byte) error {
	switch reportType {
	case reportInnerOnly:
	case reportINT:
		if len(b) < mainHeaderSize+metadataSize {
			return errMetadata
		}
		l := layout{present: be.Uint16(b), wide: wideInVersion2}
		metadata := b[mainHeaderSize : mainHeaderSize+metadataSize]
		if len(metadata) < l.size() {
			return errMetadata
		}
		r := d.addLocal()
		if l.present&bitNode != 0 { // Reserved here: a word of unknown meaning.
			l.present, metadata = l.present&^bitNode, metadata[4:]
		}
		l.read(r, metadata)
		if be.Uint16(b[2:]) == ownDomain && be.Uint16(b[4:])&ownDomainBits == ownDomainBits {
			totals, alarms := metadata[l.size():], be.Uint16(b[4:])&alarmsBit != 0
			if len(totals) < 16 || alarms && len(totals) < 24 {
				return errMetadata
			}
			r.Fields |= HasTotals
			r.Admitted, r.TailDropped = be.Uint64(totals), be.Uint64(totals[8:])
			if alarms {
				r.Fields, r.Alarms = r.Fields|HasAlarms, be.Uint64(totals[16:])
			}
		}
		b = b[mainHeaderSize+metadataSize:]
	default: // IOAM, or a later type. Its length lets us step over it.
		return nil
	}
	if innerType == innerTLV {
		return d.tlvs(b)
	}
	return d.quoted(innerType, b)
}

func (d *Decoder) tlvs(b []byte) error {
	for len(b) > 0 {
		if len(b) < 4 || len(b) < 4+4*int(b[1]) {
			return errShort
		}
		end := 4 + 4*int(b[1])
		// TLV types 1 to 3 are Ethernet, IPv4 and IPv6, in the inner types' order.
		if err := d.quoted(b[0]>>4-1+innerEthernet, b[4:end]); err != nil {
			return err
		}
		b = b[end:]
	}
	return nil
}

func (d *Decoder) version1(b []byte) error {
	const fixedSize = 16
	end := 4 * int(b[0]&0xF)
	if len(b) < max(fixedSize, end) {
		return errShort
	}
	g, word := &d.datagram, be.Uint32(b)
	g.Hardware, g.Sequence = uint8(word&0x3F), be.Uint32(b[8:])
	g.Node, g.HasNode = be.Uint32(b[4:]), true
	next, present := uint8(word>>21&7), uint16(word>>15&0x3F)
	if next > 2 {
		return errNext
	}
	// The six bits are ports, latency, queue, egress time, drop reason and
	// utilisation. The last two come after all that is read, and only take room.
	l := layout{present: present&0x38<<9 | present&0x04<<8 | present&0x03}
	if end < fixedSize+l.size() {
		return errMetadata
	}
	r := d.addLocal()
	l.read(r, b[fixedSize:end])
	r.set(bitIngressTime, uint64(be.Uint32(b[12:])))
	return d.quoted(innerEthernet+next, b[end:])
}

func (d *Decoder) version05(b []byte) error {
	const fixedSize, nextEthernet, nextDrop, nextLocal = 12, 0, 1, 2
	if len(b) < fixedSize {
		return errShort
	}
	g := &d.datagram
	g.Hardware, g.Sequence = b[3]&0x3F, be.Uint32(b[4:])
	var l layout
	size := 12
	switch b[0] & 0xF {
	case nextEthernet:
		return d.quoted(innerEthernet, b[fixedSize:])
	case nextDrop: // It names a queue, but gives no occupancy.
		l.present = bitNode | bitPorts
	case nextLocal:
		l.present, size = bitNode|bitPorts|bitQueue|bitEgressTime, 16
	default:
		return errNext
	}
	if len(b) < fixedSize+size {
		return errShort
	}
	r := d.add()
	l.read(r, b[fixedSize:])
	r.set(bitIngressTime, uint64(be.Uint32(b[8:])))
	g.Node, g.HasNode = r.Node, r.Fields.Has(HasNode)
	return d.quoted(innerEthernet, b[fixedSize+size:])
}
