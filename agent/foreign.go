package agent

// This file connects to the switches that p4cert did not make.

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// deployed adds what the topology says of a real switch to a session's options.
func (a *Agent) deployed(plans []*plan.Port, o p4rt.Options) p4rt.Options {
	o.Deployment = a.config.Deployment
	o.Deployment.Server = a.config.P4RuntimeServer()
	for _, p := range plans {
		if why := p.NeverValid(); why != "" {
			a.log.Warn(why, zap.Int("port", p.Config.Number))
			break // the other ports have the same telemetry
		}
	}
	if a.config.Pipeline == nil {
		return o
	}
	// Another pipeline has no hold-safe to fall back to, and its routes are not ours.
	o.Silence, o.Setup = 0, p4rt.Setup{Queues: o.Setup.Queues}
	for _, p := range plans {
		o.TopRate = max(o.TopRate, int64(p.Rate))
	}
	if a.config.Policing() {
		a.log.Warn("the certificate is for policing; "+plan.PolicingLimits, zap.String("meter", a.config.Pipeline.Meter))
	}
	return o
}

// addCounters polls the counters that the topology names in another pipeline.
func (a *Agent) addCounters(queues []queue.ID) {
	p := a.config.Pipeline
	if p == nil {
		if len(queues) > 0 {
			a.sources = append(a.sources, whileNeeded{telemetry.NewCountersOf(a.session, telemetry.Offered, queues, a.config.SampleInterval, a.log), &a.offered})
		}
		return
	}
	var fields telemetry.Fields
	for field, name := range map[telemetry.Fields]string{telemetry.Offered: p.Offered, telemetry.Admitted: p.Admitted, telemetry.Shed: p.Shed} {
		if name != "" {
			fields |= field
		}
	}
	if fields != 0 {
		counters := telemetry.NewCountersOf(a.session, fields, queues, a.config.SampleInterval, a.log)
		a.sources = append(a.sources, onceReady{counters, a.session})
	}
}

// need says whether a source is wanted, and wakes it when that changes.
type need struct {
	wanted  bool
	changes chan bool
}

// set is for the loop's goroutine. If the source hasn't caught up, the next tick tries again.
func (n *need) set(wanted bool) {
	if wanted != n.wanted {
		select {
		case n.changes <- wanted:
			n.wanted = wanted
		default:
		}
	}
}

// whileNeeded runs a source only while it is wanted, since each reading costs the switch.
type whileNeeded struct {
	telemetry.Source
	need *need
}

func (s whileNeeded) Run(ctx context.Context, deliver func([]telemetry.Sample)) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.need.changes:
		}
		running, stop := context.WithCancel(ctx)
		done := make(chan error, 1)
		go func() { done <- s.Source.Run(running, deliver) }()
		select {
		case <-ctx.Done():
		case <-s.need.changes:
		}
		stop()
		if err := <-done; err != nil {
			return err
		}
	}
}

// onceReady starts a source when the session that it reads through is first ready.
type onceReady struct {
	telemetry.Source
	session *p4rt.Session
}

func (s onceReady) Run(ctx context.Context, deliver func([]telemetry.Sample)) error {
	for !s.session.Ready() {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(5 * time.Millisecond):
		}
	}
	return s.Source.Run(ctx, deliver)
}

// newGNMI returns the gNMI source, with the topology's profile and login.
func (a *Agent) newGNMI(o telemetry.GNMIOptions) (telemetry.Source, error) {
	sw := a.config
	if sw.GNMILogin != nil {
		login, err := readLogin(sw.GNMILogin)
		if err != nil {
			return nil, fmt.Errorf("%v: switch %s: gnmi_login: %w", sw.Pos, sw.Name, err)
		}
		if host, _, _ := net.SplitHostPort(o.Address); len(o.DialOptions) == 0 && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			a.log.Warn("the gNMI password will cross the network without TLS")
		}
		o.DialOptions = append(slices.Clip(o.DialOptions), login)
	}
	if sw.GNMIProfile == nil {
		return telemetry.NewGNMI(o)
	}
	o.Profile = *sw.GNMIProfile
	source, err := telemetry.NewGNMI(o)
	if err != nil {
		return nil, fmt.Errorf("%v: switch %s: %w", sw.Pos, sw.Name, err)
	}
	a.untried = source
	return source, nil
}

// tryTelemetry makes sure that somebody else's gNMI server keeps up with the
// tick, before anything is written. Many accept an interval and then ignore it.
func (a *Agent) tryTelemetry(ctx context.Context) error {
	if a.untried == nil {
		return nil
	}
	if err := a.untried.Try(ctx, a.options.Topology.Tick); err != nil {
		return fmt.Errorf("switch %s: %w", a.config.Name, err)
	}
	return nil
}

func readLogin(l *config.Login) (grpc.DialOption, error) {
	username, err := readSecret(l.Username, l.UsernameFile, l.UsernameEnv)
	if err != nil {
		return nil, err
	}
	password, err := readSecret("", l.PasswordFile, l.PasswordEnv)
	if err != nil {
		return nil, err
	}
	login, err := telemetry.Login(username, password)
	return grpc.WithPerRPCCredentials(login), err
}

// maxSecret bounds the file of a user name or password, in bytes.
const maxSecret = 8192

func readSecret(text, file, variable string) (string, error) {
	switch {
	case file != "":
		data, err := textfile.Read(file, maxSecret)
		if text = strings.TrimRight(string(data), "\r\n"); err == nil && text == "" {
			err = fmt.Errorf("%s is empty", file)
		}
		return text, err
	case variable != "":
		if text = os.Getenv(variable); text == "" {
			return "", fmt.Errorf("the environment variable %s is not set", variable)
		}
	}
	return text, nil
}

// intOptions fills in the format of another pipeline's reports.
func (a *Agent) intOptions(o telemetry.INTOptions) telemetry.INTOptions {
	if a.config.INTFormat == nil {
		return o
	}
	format := *a.config.INTFormat
	// Such reports come only with traffic, so silence is no fault.
	format.Queues, format.Log = o.Queues, o.Log
	return format
}
