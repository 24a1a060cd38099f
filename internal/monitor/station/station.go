// Package station runs what outlives a process's agents, which a reload
// replaces: the audit log, the operator service and the HTTP server.
package station

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/monitor/metrics"
	"github.com/p4cert/p4cert/internal/monitor/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/monitor/web"
	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/internal/secure"
)

const (
	// Off in place of an address leaves a server out.
	Off = "off"
	// DefaultHTTP is the address of the page, the metrics and the health checks.
	DefaultHTTP = "127.0.0.1:9571"
)

// Options configure a Station.
type Options struct {
	// Audit is the log's path, or empty for none.
	Audit    string
	Rotation audit.Options
	// An empty address is the default one or, if that is taken, a free port.
	Operator, HTTP string
	Policy         *secure.Policy
	Log            *zap.Logger
}

// Station serves any number of agents.
type Station struct {
	// Operator is the operator service's address and URL the page's. Each is
	// empty if it is off.
	Operator, URL string

	options Options
	board   status.Board
	audit   *audit.Log
	metrics *metrics.Metrics
	stop    context.CancelFunc
	servers sync.WaitGroup
}

// Open opens the audit log and starts the servers. The caller closes the Station.
func Open(options Options) (_ *Station, err error) {
	s := &Station{options: options}
	var lost func() uint64
	if options.Audit != "" {
		options.Rotation.Log = options.Log
		if s.audit, err = audit.Open(options.Audit, options.Rotation); err != nil {
			return nil, err
		}
		lost = s.audit.Lost
	}
	s.metrics = metrics.New(&s.board, options.Policy, lost)
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	if err := errors.Join(s.serveOperator(ctx), s.serveHTTP(ctx)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Station) serveOperator(ctx context.Context) error {
	listener, err := s.listen(secure.OperatorLink, s.options.Operator, operator.DefaultAddress)
	if listener == nil {
		return err
	}
	s.Operator = listener.Addr().String()
	server := operator.NewServer(&s.board, s.options.Policy, s.options.Log)
	s.serve(ctx, func() error { return rpc.Serve(ctx, server, listener) })
	return nil
}

func (s *Station) serveHTTP(ctx context.Context) error {
	listener, err := s.listen(secure.HTTPLink, s.options.HTTP, DefaultHTTP)
	if listener == nil {
		return err
	}
	policy := s.options.Policy
	if s.URL = fmt.Sprintf("http://%s/", listener.Addr()); policy.ServesTLS(secure.HTTPLink) {
		s.URL = fmt.Sprintf("https://%s/", listener.Addr())
	}
	s.serve(ctx, func() error {
		return policy.Serve(ctx, listener, web.Handler(&s.board, s.metrics.Handler(), policy.ForObservers))
	})
	return nil
}

// listen returns nil for a server that is off.
func (s *Station) listen(link secure.Link, address, standard string) (listener net.Listener, err error) {
	switch policy := s.options.Policy; strings.ToLower(address) {
	case Off:
	case "":
		if listener, err = policy.Listen(link, standard); errors.Is(err, syscall.EADDRINUSE) {
			if listener, err = policy.Listen(link, ":0"); err == nil {
				s.options.Log.Warn("the default address is taken, so another is used",
					zap.String("default", standard), zap.Stringer(string(link), listener.Addr()))
			}
		}
	default:
		listener, err = policy.Listen(link, address)
	}
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", link, err)
	}
	return listener, nil
}

// serve runs a server. The loop matters more, so a failure doesn't stop that.
func (s *Station) serve(ctx context.Context, run func() error) {
	s.servers.Go(func() {
		if err := run(); err != nil && ctx.Err() == nil {
			s.options.Log.Error("a server has stopped", zap.Error(err))
		}
	})
}

// Join adds the Station's parts to an agent that is about to start.
func (s *Station) Join(o *agent.Options) error {
	sw, err := o.Topology.Switch(o.Switch)
	if err != nil {
		return err
	}
	if s.audit != nil {
		o.Extensions = append(o.Extensions, agent.Extension{Hooks: s.audit.Hooks()})
	}
	if s.Operator == "" && s.URL == "" {
		return nil
	}
	followed := s.board.Follow(o.Topology, sw, control.Options{Mode: o.Mode, DryRun: o.DryRun})
	started := func(_ context.Context, a *agent.Agent) error {
		followed.Started(a)
		return nil
	}
	o.Extensions = append(o.Extensions, agent.Extension{Hooks: followed.Hooks(), Run: started}, agent.Extension{Hooks: s.metrics.Hooks(sw.Name)})
	return nil
}

// Close stops the servers and completes the audit log. Call it once, after the
// agents have stopped.
func (s *Station) Close() error {
	s.stop()
	s.servers.Wait()
	if s.audit == nil {
		return nil
	}
	return s.audit.Close()
}
