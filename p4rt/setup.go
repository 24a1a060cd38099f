package p4rt

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/p4cert/p4cert/queue"
)

// Setup is what a Session installs once, and restores whenever it connects.
// The Session keeps its slices, which must not change afterwards.
type Setup struct {
	// Routes replace the IPv4 routing table. With none, that table is left
	// alone, and likewise for Routes6 and Bridges. A user's program gets none of them.
	Routes      []Route
	ClassOfDSCP [64]int
	Queues      []Queue
	Ports       []Port
	// INT turns in-band telemetry on for every one of Ports. It may be nil.
	INT *INT

	// An older pipeline goes without these three, as it drops all that they concern.
	Routes6 []Route
	Bridges []Bridge
	// Control bounds the control frames that arrive at each port. Zero drops them.
	Control queue.Bucket

	// Rules override ClassOfDSCP.
	Rules   []Rule
	Remarks []Remark
	// Requires, unless empty, names what an older pipeline would fail to honour, for the error.
	Requires string
}

// Bridge sends the frames for a MAC address that are not routed out of a port.
type Bridge struct {
	MAC  [6]byte
	Port int
}

// Route sends a prefix's traffic out of a port, addressed to MAC.
type Route struct {
	Prefix netip.Prefix
	Port   int
	MAC    [6]byte
}

// Queue is a queue that Apply may change.
type Queue struct {
	ID queue.ID
	// HoldSafe is what a new queue starts with, and what the switch may fall
	// back to after Options.Silence.
	HoldSafe queue.Setting
	// Virtual has the pipeline keep the backlog, and drop what would take it
	// above Buffer bytes. What takes it above Cap, if that is not zero, is counted.
	Virtual     bool
	Buffer, Cap int64
	// Local says that nothing is routed here from a Transit port. Should a user's program do so, the contract meter applies.
	Local bool
}

// Port is one port of the switch.
type Port struct {
	Number int
	// Transit exempts what arrives here from contract meters.
	Transit bool
	// INTPeer says that the link leads to a switch that adds and strips hop data.
	INTPeer bool
	// Ingress polices what arrives here, by class.
	Ingress [queue.MaxClasses]queue.Meter
	// Untrusted sets the DSCP and PCP of what arrives here to zero.
	Untrusted bool
}

// INT configures in-band telemetry.
type INT struct {
	Node uint32
	// Interval is the time between a queue's reports. The Session asks for a
	// report of every queue that often, so that idle ones are observed too.
	Interval time.Duration
	// MTU is the largest IP packet that the links carry.
	MTU int
	// Collector receives the reports. If it is nil, Options.OnReport does.
	Collector *Collector
}

// Collector is a UDP receiver of reports behind one of the switch's ports.
type Collector struct {
	Port           int
	SrcMAC, DstMAC [6]byte
	Src            netip.Addr
	Dst            netip.AddrPort
}

const minMTU = 68

// validate checks what does not depend on the pipeline.
func (s *Setup) validate() error {
	if err := cmp.Or(checkRoutes(s.Routes, "IPv4", netip.Addr.Is4), checkRoutes(s.Routes6, "IPv6", netip.Addr.Is6), s.validateSorting()); err != nil {
		return err
	}
	macs := map[[6]byte]bool{}
	for _, b := range s.Bridges {
		if err := errors.Join(checkPort(b.Port), once(macs, b.MAC)); err != nil {
			return fmt.Errorf("MAC address %x: %w", b.MAC, err)
		}
	}
	for dscp, class := range s.ClassOfDSCP {
		if err := checkID(queue.ID{Class: class}); err != nil {
			return fmt.Errorf("DSCP %d: %w", dscp, err)
		}
	}
	queues := map[queue.ID]bool{}
	for _, q := range s.Queues {
		if err := errors.Join(checkID(q.ID), once(queues, q.ID), checkSetting(&q.HoldSafe), q.checkSizes()); err != nil {
			return fmt.Errorf("%v: %w", q.ID, err)
		}
	}
	ports := map[int]bool{}
	for _, p := range s.Ports {
		err := errors.Join(checkPort(p.Number), once(ports, p.Number))
		for _, m := range p.Ingress {
			err = errors.Join(err, checkMeter(m))
		}
		if err != nil {
			return fmt.Errorf("port %d: %w", p.Number, err)
		}
	}
	if s.INT != nil {
		return s.INT.validate()
	}
	return nil
}

func checkRoutes(routes []Route, family string, belongs func(netip.Addr) bool) error {
	prefixes := map[netip.Prefix]bool{}
	for _, r := range routes {
		if !r.Prefix.IsValid() || !belongs(r.Prefix.Addr()) {
			return fmt.Errorf("route %v is not an %s prefix", r.Prefix, family)
		}
		if err := errors.Join(checkPort(r.Port), once(prefixes, r.Prefix.Masked())); err != nil {
			return fmt.Errorf("route %v: %w", r.Prefix, err)
		}
	}
	return nil
}

func (q *Queue) checkSizes() error {
	if min(q.Buffer, q.Cap) < 0 || max(q.Buffer, q.Cap) > math.MaxUint32 {
		return fmt.Errorf("the buffer of %d bytes and cap of %d must each lie between 0 and 4 GiB", q.Buffer, q.Cap)
	}
	if q.Virtual && q.Buffer == 0 {
		return errors.New("a virtual queue needs a buffer")
	}
	return nil
}

func (t *INT) validate() error {
	switch c := t.Collector; {
	case t.Interval < time.Millisecond || t.Interval > time.Hour:
		return fmt.Errorf("INT: the interval of %v must lie between 1ms and 1h", t.Interval)
	case t.MTU < minMTU || t.MTU > math.MaxUint16:
		return fmt.Errorf("INT: the MTU of %d must lie between %d and %d", t.MTU, minMTU, math.MaxUint16)
	case c == nil:
		return nil
	case !c.Src.Is4() || !c.Dst.Addr().Is4():
		return errors.New("INT: the collector needs IPv4 addresses")
	default:
		return checkPort(c.Port)
	}
}

func once[K comparable](seen map[K]bool, key K) error {
	if seen[key] {
		return errors.New("it is given twice")
	}
	seen[key] = true
	return nil
}

func checkPort(port int) error {
	if port < 0 || port > queue.MaxPort {
		return fmt.Errorf("port %d is not between 0 and %d", port, queue.MaxPort)
	}
	return nil
}

func checkID(id queue.ID) error {
	if id.Class < 0 || id.Class >= queue.MaxClasses {
		return fmt.Errorf("class %d is not between 0 and %d", id.Class, queue.MaxClasses-1)
	}
	return checkPort(id.Port)
}
