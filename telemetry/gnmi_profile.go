package telemetry

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
)

// GNMIProfile says where a gNMI server keeps its queue counters, and in what
// units. The zero profile describes p4cert's own server.
//
// Paths are written as /a/b[key=value]/c. In them, {interface} and {queue}
// stand for the names of a port and of a queue.
type GNMIProfile struct {
	// Target and Origin go into the subscription's prefix.
	Target, Origin string
	// Encoding is the one asked for: "json" (the default), "json_ietf" or
	// "proto". Values are accepted in any encoding.
	Encoding string
	// Queue is the path of the container that holds one queue's leaves.
	Queue string
	// Subscribe is the path to subscribe to. It defaults to Queue.
	Subscribe string
	// QueueNames are the switch's names for the classes' queues, in order.
	// They default to the classes' own names.
	QueueNames []string
	// Depth must be the backlog at the moment of reading: not a watermark and
	// not an average. Sent and Dropped are running totals.
	Depth, Sent, Dropped GNMILeaf
	// Speed is that of the queue's link, in its Unit per second.
	Speed GNMILeaf
	// MinInterval is the shortest sample interval that the server keeps.
	MinInterval time.Duration
	// IntervalUnit is the unit in which the server reads sample_interval, if
	// not the nanosecond that gNMI specifies.
	IntervalUnit time.Duration
	// Lag is how old a value may already be when the server stamps it, as when
	// it serves from a cache. Samples then have no Stamp.
	Lag time.Duration

	// Only p4cert's own server has these.
	alarms, rebuilds GNMILeaf
}

// rebuildsField stands for the leaf that counts a queue's rebuilds. A Sample shows
// that as a Reset, and has no field for it.
const rebuildsField Fields = 0

// GNMILeaf locates one quantity. The zero GNMILeaf means that there is none.
type GNMILeaf struct {
	// Path is relative to the profile's Queue.
	Path string
	// Unit is the bytes in one unit of the value, such as a cell. Zero means 1.
	Unit uint64
}

const openConfigQueues = "/qos/interfaces/interface[interface-id={interface}]/output/queues"

func ownProfile() GNMIProfile {
	return GNMIProfile{
		Subscribe:   openConfigQueues,
		Queue:       openConfigQueues + "/queue[name={queue}]/state",
		Depth:       GNMILeaf{Path: "current-queue-len"},
		Sent:        GNMILeaf{Path: "transmit-octets"},
		Dropped:     GNMILeaf{Path: "dropped-octets"},
		Speed:       GNMILeaf{Path: "link-octets-per-second"},
		MinInterval: 500 * time.Microsecond,
		alarms:      GNMILeaf{Path: "debt-alarms"},
		rebuilds:    GNMILeaf{Path: "rebuilds"},
	}
}

func (p GNMIProfile) orDefault() GNMIProfile {
	if reflect.ValueOf(p).IsZero() {
		return ownProfile()
	}
	return p
}

// Fields returns the quantities that the profile's samples can carry.
func (p GNMIProfile) Fields() Fields {
	var fields Fields
	for field, leaf := range p.orDefault().leaves() {
		if leaf.Path != "" {
			fields |= field
		}
	}
	return fields
}

// ShortestInterval returns the shortest time in which the server can be
// relied on to give a new reading.
func (p GNMIProfile) ShortestInterval() time.Duration {
	p = p.orDefault()
	return max(p.MinInterval, p.Lag, p.IntervalUnit)
}

func (p GNMIProfile) leaves() map[Fields]GNMILeaf {
	return map[Fields]GNMILeaf{Depth: p.Depth, Sent: p.Sent, Dropped: p.Dropped, Speed: p.Speed, Alarms: p.alarms, rebuildsField: p.rebuilds}
}

func (p GNMIProfile) encoding() (gnmi.Encoding, error) {
	switch strings.ToLower(p.Encoding) {
	case "", "json":
		return gnmi.Encoding_JSON, nil
	case "json_ietf":
		return gnmi.Encoding_JSON_IETF, nil
	case "proto":
		return gnmi.Encoding_PROTO, nil
	}
	return 0, fmt.Errorf("unknown encoding %q: use json, json_ietf or proto", p.Encoding)
}

// Check reports a mistake in the profile, as NewGNMI would.
func (p GNMIProfile) Check() error {
	p = p.orDefault()
	p.QueueNames = nil
	return new(GNMI).compile(p, GNMIOptions{Interfaces: map[int]string{1: "1", 2: "2"}, Classes: []string{"1", "2"}})
}

func (p GNMIProfile) validate() error {
	switch {
	case p.Queue == "":
		return errors.New("it has no queue path")
	case p.Fields()&(Depth|Sent|Dropped) == 0:
		return errors.New("it names no leaf for depth, sent or dropped bytes")
	case p.MinInterval < 0 || p.IntervalUnit < 0 || p.Lag < 0:
		return errors.New("its durations must not be negative")
	}
	// An average bounds nothing. A watermark bounds the depth only from above,
	// while arrivals are worked out from exact differences in depth.
	for _, word := range []string{"watermark", "max-queue-len", "avg", "average", "peak"} {
		if strings.Contains(strings.ToLower(p.Depth.Path), word) {
			return fmt.Errorf("depth leaf %q is a watermark or an average, not the current depth", p.Depth.Path)
		}
	}
	return nil
}
