// Package config reads topology files: the classes, switches, hosts, links and
// demonstration traffic of one network.
//
// Throughout, rates are bytes per second, sizes are bytes of Ethernet frame
// without preamble or checksum, and shares lie between 0 and 1.
package config

import (
	"net/netip"
	"time"
)

// Position is a place in a topology file, for messages.
type Position struct {
	File string
	Line int
}

// Topology is a validated network with its defaults filled in.
type Topology struct {
	File string
	Tick time.Duration
	// MaxPacket is the largest frame that any queue holds.
	MaxPacket int
	// MinPacket is the smallest, or zero where the file declares none.
	MinPacket int
	// Classes are in the file's order, which is their order of priority.
	// What the file gives as a rate becomes a share only in Port.Classes; here
	// it has its default.
	Classes  []Class
	Switches []*Switch
	// Hosts are ordered by name, with h2 before h10.
	Hosts   []*Host
	Links   []Link
	Traffic []Flow
	// Contracts is nil where each switch meters its neighbours as it does hosts.
	Contracts *Contracts
	// Matches are the entries of every class's match, in the file's order.
	Matches []Match
	// Control is nil where the file leaves control frames to the defaults; see ControlClass.
	Control *Control
	// Import is nil unless the file is another tool's.
	Import *Import
}

// Preset names a trade between delay and throughput.
type Preset string

// The presets.
const (
	PresetDefault    Preset = "default"
	PresetLatency    Preset = "latency"
	PresetThroughput Preset = "throughput"
)

// Class is a traffic class and what it is promised on a port.
type Class struct {
	Name string
	Pos  Position
	DSCP []uint8
	// Default marks the one class that takes every unlisted DSCP.
	Default bool
	Preset  Preset

	// These are zero where the file leaves them to the preset.
	MaxBacklog     float64
	MaxDelay       time.Duration
	DriftThreshold float64 // Qhi, as a share of the backlog cap
	DriftMargin    float64 // ε, as a share of the port's rate

	// Floor, Cap and FlaggedCap are shares of the port's rate. Cap is 1 and
	// FlaggedCap equals Cap unless given.
	Floor, Cap, FlaggedCap float64
	// Shed is the share of the envelope's rate that may be refused.
	Shed float64
	// Priority has the class served before all without it, and before later ones with it.
	Priority bool
	// Borrow lets the class use idle capacity up to its cap.
	Borrow bool
	// ECN marks ECN-capable packets before a meter drops any.
	ECN bool
	// Weight is the cost of moving this class's rate from the proposal, and
	// Share its part of the static proposal. Both are 1 unless given.
	Weight, Share float64
	Envelope      Envelope
	// Remark is nil where packets keep their code point.
	Remark *Remark
}

// EnvelopeKind says where a class's arrival envelope comes from.
type EnvelopeKind string

// The kinds of envelope.
const (
	TokenBucket EnvelopeKind = "token_bucket"
	Quantile    EnvelopeKind = "quantile"
	Hybrid      EnvelopeKind = "hybrid"
)

// Envelope bounds a class's arrivals at a port.
type Envelope struct {
	Kind EnvelopeKind
	// Rate and Burst are the token bucket, or a hybrid's upper limit.
	Rate, Burst float64
	// Enforce has a meter police Rate and Burst. It is never set for Quantile.
	Enforce bool
	// A measured envelope is this Quantile of the arrival rate in each tick of
	// the last Window, plus the rate Margin. A hybrid is at least MinRate.
	Quantile        float64
	Window          time.Duration
	Margin, MinRate float64
}

// Target says what honours a switch's queue weights.
type Target string

// The targets.
const (
	// Embedded is p4cert's own switch.
	Embedded Target = "embedded"
	// BMv2 is simple_switch_grpc alone, with virtual queues.
	BMv2 Target = "bmv2"
	// BMv2HTB is simple_switch_grpc behind the adapter, with Linux HTB queues.
	BMv2HTB Target = "bmv2-htb"
)

// TelemetryKind names a source of queue depth.
type TelemetryKind string

// The sources of queue depth.
const (
	GNMI   TelemetryKind = "gnmi"
	INT    TelemetryKind = "int"
	Probes TelemetryKind = "probes"
)

// Switch is one switch and the way to reach it.
type Switch struct {
	Name string
	Pos  Position
	// ID is the switch's position in the file, from 1. It is its INT node id.
	ID       int
	Target   Target
	DeviceID uint64
	// P4Runtime and GNMI are the addresses that the agent dials, and INT the
	// UDP address on which it collects reports. Each may be empty.
	P4Runtime, GNMI, INT string
	// Operator and HTTP are the addresses at which the agent serves its status,
	// and its page and metrics. Each may be empty.
	Operator, HTTP string
	// Peer is where the agent listens for its neighbours' agents. It may be empty.
	Peer string
	// Telemetry lists the sources of depth. Each can see the target's queues.
	Telemetry []TelemetryKind
	// SampleInterval is the time between readings: half a tick unless given.
	SampleInterval time.Duration
	// WriteDeadline is how far into a tick its write must be confirmed: half
	// a tick unless given.
	WriteDeadline time.Duration
	// Silence is how long the switch waits for a write before it applies the
	// hold-safe action: three ticks unless given.
	Silence time.Duration
	// Ports are the switch's linked ports in ascending order.
	Ports []*Port
	// Routes reach every host that can be reached.
	Routes []Route
	Deployment
}

// Port is one linked port of a switch.
type Port struct {
	Number int
	Pos    Position
	Peer   Endpoint
	// Interface is the port's name in Linux and gNMI: "s1-eth3" unless given.
	Interface string
	// Untrusted sets the DSCP and PCP of what arrives to zero, before it is sorted.
	Untrusted bool
	// Rate is the capacity of the port's egress, or zero where the agent
	// leaves the port alone. The fields below apply only where it is set.
	Rate float64
	// Buffer is each queue's physical size, or zero where the file gives none.
	Buffer float64
	// Overhead is what the link charges for each frame beyond its size, or zero
	// where the file gives none.
	Overhead float64
	// Classes are the topology's classes with this link's overrides applied.
	Classes []Class
	// Kappa and Allowance describe the scheduler's tracking. Each is zero
	// where the target's default applies.
	Kappa, Allowance float64
	// Inflow is nil unless the file declares how the neighbour's traffic divides.
	Inflow *Inflow
	// Measurements are the calibration file's for this port, one for each
	// target at most. Kappa and Allowance take precedence over them.
	Measurements []Measurement
	// Limits are those of the topology that apply to this port.
	Limits []Limit
}

// Endpoint is a host, or a port of a switch. Port is zero for a host.
type Endpoint struct {
	Node string
	Port int
}

// Link joins two endpoints. Where it has a Rate, the egress at From is
// certified, and with Duplex the egress at To as well.
type Link struct {
	Pos      Position
	From, To Endpoint
	Rate     float64
	Duplex   bool
}

// Host is an end system on one switch port.
type Host struct {
	Name string
	IP   netip.Addr
	MAC  [6]byte
	At   Endpoint
	// IP6 is a global address: 2001:db8:: with IP in its low 32 bits, unless given.
	IP6 netip.Addr
	// IP6Pos is where it is given, if it is.
	IP6Pos Position
}

// Route sends the traffic for a host out of a port.
type Route struct {
	Host *Host
	Port int
}

// FlowKind names a traffic generator.
type FlowKind string

// The traffic generators.
const (
	Steady FlowKind = "steady"
	Bursty FlowKind = "bursty"
	// Worst sends all that its class's envelope allows, timed to hurt most.
	Worst FlowKind = "worst"
	// Capture replays the sizes and times of a pcap or pcapng file, looped.
	Capture FlowKind = "pcap"
)

// Flow is traffic that a demonstration sends. The agent ignores it.
type Flow struct {
	Pos Position
	// Class is the one that its packets get. Behind an untrusted port, that may
	// not be the one that the file names and Header claims.
	Class    int
	From, To *Host
	Kind     FlowKind
	// Rate is the mean rate, Burst the mean size of a bursty flow's bursts,
	// and Packet the frame size.
	Rate, Burst float64
	Packet      int
	// File is a Capture's path, resolved against the topology's folder.
	File string
	// TCP asks for saturating TCP where real hosts send the flow.
	TCP bool
	// Header is what the flow sends.
	Header Header
}

// Header is the part of a flow's packets that decides their class. The
// addresses are those of its hosts.
type Header struct {
	IPv6 bool
	// Proto is TCP for a TCP flow, and otherwise UDP if the class takes that.
	DSCP, Proto uint8
	// A port is zero where any will do.
	SrcPort, DstPort uint16
	// PCP and VLAN are those of an 802.1Q tag, if Tagged.
	Tagged bool
	PCP    uint8
	VLAN   uint16
}
