package embedded

import (
	"context"
	"time"

	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
)

// Faults are the ways in which a switch misbehaves. The zero value has none.
// A link's speed changes with dataplane.Switch.SetSpeed, and counters start
// again from zero with dataplane.Switch.ResetCounters.
type Faults struct {
	// FailUpdate picks the updates that fail, by their position in a batch of
	// n. It runs with the switches locked.
	FailUpdate func(i, n int) bool
	// WriteDelay holds each Write before it takes effect, and ReplyDelay after.
	// A held write still lands if its client has given up. The next call of
	// SetFaults releases it, so a long delay is a hang.
	WriteDelay, ReplyDelay time.Duration
	// Telemetry applies to gNMI, probes and reports alike.
	Telemetry TelemetryFault
}

// TelemetryFault is what happens to the readings of every queue.
type TelemetryFault int

// The faults of telemetry.
const (
	// Healthy delivers each reading.
	Healthy TelemetryFault = iota
	// Stopped delivers none, and leaves streams open.
	Stopped
	// Repeated delivers the first reading, with its time, in place of all later ones.
	Repeated
	// Reordered delivers every second reading after its successor.
	Reordered
)

// SetFaults replaces a switch's faults.
func (l *Switches) SetFaults(name string, f Faults) error {
	d, err := l.device(name)
	if err != nil {
		return err
	}
	defer l.lock()()
	close(d.faultsChanged)
	d.faults, d.faultsChanged, d.held = f, make(chan struct{}), map[feed]*heldReading{}
	return nil
}

// Restart makes a switch lose its streams, pipeline, entries, counters and
// queued packets. Its record of the truth goes on.
func (l *Switches) Restart(name string) error {
	d, err := l.device(name)
	if err != nil {
		return err
	}
	defer l.lock()()
	d.shutDown()
	d.boot, d.shutDown = context.WithCancel(context.Background())
	d.clients = nil
	d.wipe()
	d.bootProgram()
	return nil
}

// reading is a queue at one instant.
type reading struct {
	dataplane.Stat
	at time.Duration
	// label is a probe's tag or a report's sequence number.
	label uint32
}

func (d *device) read(id queue.ID) reading {
	return reading{Stat: d.sw.Stat(id), at: d.all.net.Now()}
}

type channel int

const (
	byGNMI channel = iota
	byProbe
	byReport
)

// feed is the readings of one queue over one channel.
type feed struct {
	channel channel
	queue   queue.ID
}

type heldReading struct {
	reading
	overtaken bool
}

// deliver returns the reading that goes out when r is due, if any does.
func (d *device) deliver(c channel, r reading) (reading, bool) {
	fault := d.faults.Telemetry
	if fault == Healthy || fault == Stopped {
		return r, fault == Healthy
	}
	held := d.held[feed{c, r.Queue}]
	switch {
	case held == nil:
		d.held[feed{c, r.Queue}] = &heldReading{reading: r}
		return r, fault == Repeated
	case fault == Repeated:
		return held.reading, true
	case !held.overtaken:
		held.overtaken = true
		return r, true
	default:
		late := held.reading
		*held = heldReading{reading: r}
		return late, true
	}
}
