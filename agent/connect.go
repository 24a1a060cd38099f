package agent

import (
	"context"
	"fmt"
	"net"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/agree"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// connect prepares the P4Runtime session and the telemetry sources.
func (a *Agent) connect(plans []*plan.Port) (err error) {
	t, sw := a.options.Topology, a.config
	a.plans = plans
	if sw.P4Runtime == "" {
		return a.missing("p4runtime")
	}
	var queues []queue.ID
	for _, p := range plans {
		for i := range p.Queues {
			queues = append(queues, p.Queues[i].ID)
		}
	}
	a.agreement = &agree.Client{Layout: agree.Of(t, sw), DialOptions: a.options.DialOptions}
	if len(queues) > 0 && slices.Contains(sw.Telemetry, config.GNMI) && sw.GNMIProfile == nil && sw.GNMILogin == nil {
		a.agreement.GNMI = sw.GNMI
	}
	var collector *telemetry.INT
	a.session, err = p4rt.NewSession(a.deployed(plans, p4rt.Options{
		Address: sw.P4Runtime, DeviceID: sw.DeviceID, DialOptions: slices.Concat(a.options.DialOptions, a.agreement.Options()),
		Setup: setup.Of(t, sw, plans), Silence: sw.Silence, ReadOnly: a.options.DryRun, Log: a.log, OnGuest: a.host,
		OnReport: func(report []byte) {
			if collector != nil {
				collector.Feed(report)
			}
		},
	}))
	if err != nil {
		return err
	}

	for _, kind := range sw.Telemetry {
		if len(queues) == 0 {
			break // a switch with no rated link needs only its pipeline and routes
		}
		var source telemetry.Source
		switch kind {
		case config.GNMI:
			source, err = a.gnmiSource(plans)
		case config.INT:
			collector, source, err = a.intSource(queues)
		case config.Probes:
			source = a.session.Probes(queues, sw.SampleInterval)
		}
		if err != nil {
			return err
		}
		a.sources = append(a.sources, source)
	}
	a.addCounters(queues)
	// The inbox holds well over what the controller would still take in.
	perQueue := 32 * max(1, int(t.Tick/sw.SampleInterval))
	a.inbox = &inbox{limit: perQueue * len(queues) * len(a.sources)}
	return nil
}

func (a *Agent) missing(key string) error {
	return fmt.Errorf("%v: switch %s has no %s address", a.config.Pos, a.config.Name, key)
}

func (a *Agent) gnmiSource(plans []*plan.Port) (telemetry.Source, error) {
	sw := a.config
	if sw.GNMI == "" {
		return nil, a.missing("gnmi")
	}
	options := telemetry.GNMIOptions{Address: sw.GNMI, DialOptions: a.options.DialOptions, Interfaces: map[int]string{}, Interval: sw.SampleInterval, Log: a.log}
	for _, p := range plans {
		options.Interfaces[p.Config.Number] = p.Config.Interface
	}
	for _, class := range a.options.Topology.Classes {
		options.Classes = append(options.Classes, class.Name)
	}
	return a.newGNMI(options)
}

// intSource collects reports that come by packet-in, and by UDP where the
// switch has an address for that.
func (a *Agent) intSource(queues []queue.ID) (*telemetry.INT, telemetry.Source, error) {
	sw := a.config
	options := a.intOptions(telemetry.INTOptions{Node: uint32(sw.ID), Queues: queues, DepthUnit: 1, Interval: sw.SampleInterval, Log: a.log})
	if sw.INT != "" {
		conn, err := net.ListenPacket("udp", sw.INT)
		if err != nil {
			return nil, nil, fmt.Errorf("%v: switch %s: collecting INT reports: %w", sw.Pos, sw.Name, err)
		}
		options.Conn = conn.(*net.UDPConn)
	}
	collector, err := telemetry.NewINT(options)
	return collector, socketSource{collector, options.Conn}, err
}

// socketSource closes a source's socket, if it has one, when the source ends.
type socketSource struct {
	telemetry.Source
	conn *net.UDPConn
}

func (s socketSource) Run(ctx context.Context, deliver func([]telemetry.Sample)) error {
	if s.conn != nil {
		defer s.conn.Close()
	}
	return s.Source.Run(ctx, deliver)
}
