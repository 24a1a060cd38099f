// Package intreport decodes Telemetry Reports of versions 2.0, 1.0 and 0.5,
// with the INT-MD stacks that they quote, and encodes the reports of p4cert's
// own pipeline. It follows the specifications of the P4.org Applications
// Working Group. It keeps only what says something about a queue.
package intreport

import (
	"encoding/binary"
	"errors"
)

// Fields says which parts of a Reading are known.
type Fields uint16

// The parts of a Reading.
const (
	HasNode Fields = 1 << iota
	HasPorts
	HasQueue
	HasOccupancy
	HasIngressTime
	HasEgressTime
	HasLatency
	HasTotals
	HasAlarms
)

// Has reports whether f includes all of want.
func (f Fields) Has(want Fields) bool { return f&want == want }

// Reading is what one switch said about one packet's queue.
type Reading struct {
	Fields Fields
	// Upstream marks a hop before the reporting switch. Its reading has since
	// travelled through queues, for a time that the report does not state.
	Upstream bool
	// ShortTimes means that the times are 32 bits wide, and so wrap.
	ShortTimes bool

	Queue                   uint8
	Node                    uint32
	IngressPort, EgressPort uint32
	// Occupancy is in a unit that the switch chooses and does not state.
	Occupancy uint32
	// Latency and the times are on the switch's clock, nominally in nanoseconds.
	Latency                 uint32
	IngressTime, EgressTime uint64
	// Admitted and TailDropped are running totals in bytes, which only
	// p4cert's pipeline reports.
	Admitted, TailDropped uint64
	// Alarms is the queue's count of debt alarms.
	Alarms uint64
}

// Datagram is one decoded UDP payload.
type Datagram struct {
	// Version is the header's: 2, 1, or 0 for version 0.5.
	Version uint8
	// Node is the reporting switch. Version 0.5 may leave it unsaid.
	Node    uint32
	HasNode bool
	// Sequence counts the datagrams of one Node and Hardware, and wraps at
	// SequenceBits bits.
	Hardware uint8
	Sequence uint32
	// Readings follow the order of the reports, and in each the newest hop comes first.
	Readings []Reading
}

// SequenceBits returns the width of the sequence number.
func (d *Datagram) SequenceBits() int {
	if d.Version == 2 {
		return 22
	}
	return 32
}

// Decoder decodes datagrams into memory that it reuses. It is not safe for
// concurrent use. The zero Decoder reads no INT-MD stacks.
type Decoder struct {
	Marking  Marking
	datagram Datagram
}

// The ways in which a datagram can be malformed.
var (
	errShort    = errors.New("the report is cut short")
	errVersion  = errors.New("the report's version is not 2.0, 1.0 or 0.5")
	errMetadata = errors.New("the report's metadata does not fit its stated length")
	errNext     = errors.New("the report's next protocol is unknown")
	errStack    = errors.New("the INT-MD stack does not fit its stated lengths")
)

var be = binary.BigEndian

// Decode decodes a UDP payload. The result is valid until the next call, and
// does not refer to b. A datagram with any malformed part gives no readings.
// Once its memory has grown to fit the traffic, Decode does not allocate.
func (d *Decoder) Decode(b []byte) (*Datagram, error) {
	d.datagram = Datagram{Readings: d.datagram.Readings[:0]}
	if len(b) == 0 {
		return nil, errShort
	}
	d.datagram.Version = b[0] >> 4
	err := errVersion
	switch d.datagram.Version {
	case 2:
		err = d.version2(b)
	case 1:
		err = d.version1(b)
	case 0:
		err = d.version05(b)
	}
	if err != nil {
		return nil, err
	}
	return &d.datagram, nil
}

// add appends an empty reading, which stays in place until the next add.
func (d *Decoder) add() *Reading {
	d.datagram.Readings = append(d.datagram.Readings, Reading{})
	return &d.datagram.Readings[len(d.datagram.Readings)-1]
}

// addLocal appends a reading of the reporting switch.
func (d *Decoder) addLocal() *Reading {
	r := d.add()
	r.Fields, r.Node = HasNode, d.datagram.Node
	return r
}
