// Package central is a proposer for a whole network. Agents stream their
// observations to it, and each still certifies what it gets. It keeps only the
// newest observation of each, so a fresh one takes over within a period.
package central

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
	"github.com/p4cert/p4cert/internal/proposers/child"
	"github.com/p4cert/p4cert/internal/proposers/remote"
	"github.com/p4cert/p4cert/queue"
)

const (
	// DefaultAddress is where a central listens, and agents look for one.
	DefaultAddress = "127.0.0.1:9470"
	// DefaultPeriod is the time between allocations.
	DefaultPeriod = 200 * time.Millisecond
	// A proposal stands for lifetimePeriods, and an observation counts for
	// stalePeriods. Where a tick is longer than a period, they are ticks.
	lifetimePeriods = 3
	stalePeriods    = 5

	maxAgents = 4096
	maxName   = 256
	// maxQuantity keeps sums of rates finite.
	maxQuantity = 1e18
)

// Options configure a central.
type Options struct {
	// Topology gives the paths and the switches that may connect. Without it,
	// any may, and each port is divided on its own.
	Topology *config.Topology
	Period   time.Duration
	// Command, if given, is handed the whole view in place of the fair allocation.
	Command string
	Log     *zap.Logger
	// Server is added to the gRPC server's options, for credentials.
	Server []grpc.ServerOption
}

// Server is a central.
type Server struct {
	options Options
	fair    *fair
	// known holds the topology's switches.
	known    map[string]bool
	refusals rate.Sometimes

	mu       sync.Mutex
	sessions map[*session]bool
}

// session is one agent's stream. A switch with a standby agent may have two.
type session struct {
	// outbox holds the newest proposal not yet sent.
	outbox chan *proposerpb.Proposal
	// The Server's lock guards these. An observation is never changed.
	observation *propose.Observation
	heard       time.Time
}

// New checks options. A zero Period is DefaultPeriod, and Log may be nil.
func New(options Options) (*Server, error) {
	options.Period, options.Log = cmp.Or(options.Period, DefaultPeriod), cmp.Or(options.Log, zap.NewNop())
	if options.Period < 10*time.Millisecond || options.Period > 10*time.Minute {
		return nil, fmt.Errorf("a period of %v is outside 10ms to 10m", options.Period)
	}
	if options.Command != "" {
		if err := child.Check(options.Command); err != nil {
			return nil, err
		}
	}
	s := &Server{
		options: options, fair: newFair(options.Topology), sessions: map[*session]bool{},
		known: map[string]bool{}, refusals: rate.Sometimes{First: 3, Interval: 5 * time.Second},
	}
	if options.Topology != nil {
		for _, sw := range options.Topology.Switches {
			s.known[sw.Name] = true
		}
	}
	return s, nil
}

// Serve serves agents on listener, which it closes, until ctx ends.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := grpc.NewServer(append([]grpc.ServerOption{
		grpc.MaxRecvMsgSize(remote.MaxBytes), grpc.WaitForHandlers(true), grpc.ConnectionTimeout(5 * time.Second),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
	}, s.options.Server...)...)
	proposerpb.RegisterProposerServer(server, service{server: s})
	serving, stop := context.WithCancel(ctx)
	var planning sync.WaitGroup
	planning.Go(func() {
		defer server.Stop()
		if s.options.Command != "" {
			remote.Retry(serving, s.options.Log, func() error { return s.delegate(serving) })
		} else {
			s.everyPeriod(serving, s.allocate)
		}
	})
	err := server.Serve(listener)
	stop()
	planning.Wait()
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// everyPeriod passes the view to plan until ctx ends. plan must publish even for
// an empty view: an agent sends its next observation only when it is answered.
func (s *Server) everyPeriod(ctx context.Context, plan func([]*propose.Observation)) {
	ticker := time.NewTicker(s.options.Period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			plan(s.view())
		}
	}
}

func (s *Server) allocate(view []*propose.Observation) {
	proposals := map[string]*propose.Proposal{}
	for i, proposal := range s.fair.allocate(view) {
		proposals[view[i].Switch] = proposal
	}
	s.publish(proposals)
}

// round is the time in which o's agent can hear a proposal and answer it, in seconds.
func (s *Server) round(o *propose.Observation) float64 {
	return max(s.options.Period.Seconds(), o.TickSeconds)
}

// view returns the newest observation of each switch heard lately, by name.
func (s *Server) view() []*propose.Observation {
	s.mu.Lock()
	defer s.mu.Unlock()
	var fresh []*session
	for a := range s.sessions {
		if a.observation != nil && time.Since(a.heard).Seconds() <= stalePeriods*s.round(a.observation) {
			fresh = append(fresh, a)
		}
	}
	slices.SortFunc(fresh, func(a, b *session) int {
		return cmp.Or(cmp.Compare(a.observation.Switch, b.observation.Switch), b.heard.Compare(a.heard))
	})
	var view []*propose.Observation
	for i, a := range fresh {
		if i == 0 || a.observation.Switch != fresh[i-1].observation.Switch {
			view = append(view, a.observation)
		}
	}
	return view
}

// publish hands each agent its switch's proposal. One without gets an empty
// message, which asks for its next observation. It never waits for an agent.
func (s *Server) publish(proposals map[string]*propose.Proposal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a := range s.sessions {
		if a.observation == nil {
			continue
		}
		message := &proposerpb.Proposal{}
		if proposal := proposals[a.observation.Switch]; proposal != nil {
			message = remote.ProposalToProto(proposal)
			message.LifetimeSeconds = cmp.Or(message.LifetimeSeconds, lifetimePeriods*s.round(a.observation))
			select {
			case <-a.outbox:
			default:
			}
		}
		select {
		case a.outbox <- message:
		default:
		}
	}
}

type service struct {
	proposerpb.UnimplementedProposerServer
	server *Server
}

func (v service) Propose(stream proposerpb.Proposer_ProposeServer) error {
	s, a := v.server, &session{outbox: make(chan *proposerpb.Proposal, 1)}
	if !s.join(a) {
		return status.Errorf(codes.Unavailable, "this central has its limit of %d agents", maxAgents)
	}
	defer s.leave(a)
	// Both directions may block on a stalled agent. Returning ends the stream,
	// and with it the sender.
	go func() {
		for {
			select {
			case message := <-a.outbox:
				if stream.Send(message) != nil {
					return
				}
			case <-stream.Context().Done():
				return
			}
		}
	}()
	for pace := remote.NewPace(); ; {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := s.hear(a, remote.ObservationFromProto(message)); err != nil {
			s.refusals.Do(func() { s.options.Log.Warn("refused an agent", zap.Error(err)) })
			return status.Error(codes.InvalidArgument, err.Error())
		}
		if err := pace.Wait(stream.Context(), true); err != nil {
			return err
		}
	}
}

func (s *Server) join(a *session) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.sessions) < maxAgents {
		s.sessions[a] = true
	}
	return s.sessions[a]
}

func (s *Server) leave(a *session) {
	s.mu.Lock()
	delete(s.sessions, a)
	o := a.observation
	s.mu.Unlock()
	if o != nil {
		s.options.Log.Info("an agent left", zap.String("switch", o.Switch))
	}
}

func (s *Server) hear(a *session, o *propose.Observation) error {
	if err := s.validate(o); err != nil {
		return fmt.Errorf("switch %.40q: %w", o.Switch, err)
	}
	s.mu.Lock()
	first := a.observation == nil
	a.observation, a.heard = o, time.Now()
	s.mu.Unlock()
	if first {
		s.options.Log.Info("an agent joined", zap.String("switch", o.Switch))
	}
	if o.Refused != "" {
		s.refusals.Do(func() {
			s.options.Log.Warn("an agent refused a proposal", zap.String("switch", o.Switch), zap.String("reason", fmt.Sprintf("%.300s", o.Refused)))
		})
	}
	return nil
}

// validate keeps one agent's nonsense from spoiling the others' allocation.
func (s *Server) validate(o *propose.Observation) error {
	switch t := s.options.Topology; {
	case t != nil && !s.known[o.Switch]:
		return fmt.Errorf("it is not in %s", t.File)
	case o.Switch == "" || len(o.Switch) > maxName:
		return fmt.Errorf("a name must have 1 to %d bytes", maxName)
	case !(o.TickSeconds > 0 && o.TickSeconds <= 600):
		return fmt.Errorf("a tick of %v seconds is outside 0 to 600", o.TickSeconds)
	}
	var seen [queue.MaxPort + 1]bool
	for _, port := range o.Ports {
		if port.Port < 0 || port.Port > queue.MaxPort || seen[port.Port] {
			return fmt.Errorf("port %d is repeated, or outside 0 to %d", port.Port, queue.MaxPort)
		}
		seen[port.Port] = true
		if n := len(port.Classes); n == 0 || n > queue.MaxClasses {
			return fmt.Errorf("port %d has %d classes, outside 1 to %d", port.Port, n, queue.MaxClasses)
		}
		for _, c := range port.Classes {
			for _, v := range [...]float64{port.Capacity, c.Backlog, c.MaxBacklog, c.Arrivals, c.Offered, c.Envelope, c.Floor, c.Cap, c.Share, c.Rate, c.Shed, max(c.Correction, -c.Correction)} {
				if !(v >= 0 && v <= maxQuantity) {
					return fmt.Errorf("port %d, class %.40q: %v is no size or rate", port.Port, c.Name, v)
				}
			}
		}
	}
	return nil
}
