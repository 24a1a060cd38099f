// Package p4rt is p4cert's P4Runtime client. A Session keeps one switch set
// up, writes its queues' settings in a safe order, and reads their state.
package p4rt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan/p4server"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/rpc"
)

const (
	minBackoff = 20 * time.Millisecond
	maxBackoff = 250 * time.Millisecond
	// remindEvery is how often a lasting fault is logged again.
	remindEvery = 10 * time.Second
)

var (
	// ErrNotReady means that the session is disconnected, is a standby, or has
	// not yet set the switch up. Nothing was sent.
	ErrNotReady = errors.New("the P4Runtime session is not ready")
	// ErrReadOnly means that a write was asked of a read-only session.
	ErrReadOnly = errors.New("the P4Runtime session is read-only")
	// ErrWithheld means that an increase was not sent, because a decrease on
	// its port had failed.
	ErrWithheld = writes.ErrWithheld
)

// Options configures a Session.
type Options struct {
	// Address is the server's host and port, or a gRPC target.
	Address  string
	DeviceID uint64
	// DialOptions come after the defaults, which don't encrypt.
	DialOptions []grpc.DialOption
	Setup       Setup
	// Silence is how long the switch waits for a write before it falls back to
	// hold-safe by itself. Zero means that it never does.
	Silence time.Duration
	// ReadOnly loads no pipeline, writes nothing and displaces no controller.
	// Probes and reports then work only while the switch has no other primary.
	ReadOnly bool
	// Deployment gives the server, role, program and pipeline of a switch that is
	// not BMv2 with p4cert's own. With a Pipeline, Setup may hold only Queues,
	// and TopRate is the highest weight that its table must have room for.
	Deployment config.Deployment
	TopRate    int64
	// Log may be nil.
	Log *zap.Logger
	// OnReport is given each Telemetry Report that arrives by packet-in. It
	// must not block, and may be nil.
	OnReport func([]byte)
	// OnGuest may refuse a user's program that includes p4cert.p4, before anything is
	// written to it. Any other is given as nil. It may be nil, and is meant for p4cert's own agent.
	OnGuest func(*guest.Program) error
}

// Session is the connection to one switch. Its methods are safe for concurrent use.
type Session struct {
	opts Options
	log  *zap.Logger
	// nonce is the low half of every election id that this session claims.
	nonce uint64
	// term and rank belong to Run: see campaign.
	term, rank uint64
	profile    p4server.Profile
	// program is nil if there is none to push.
	program *p4v1.ForwardingPipelineConfig
	// hosted says that the switch has run a user's program, whose owner loads it from then on.
	hosted bool
	// failedAudits belongs to the current link's auditor.
	failedAudits int

	current    atomic.Pointer[link] // nil unless ready
	standby    atomic.Bool
	generation atomic.Uint64
	// writing is held by whoever writes to the switch.
	writing chan struct{}

	mu         sync.Mutex
	probers    map[uint8]*prober
	lastProber uint8
}

// NewSession checks opts. Nothing is dialled before Run.
func NewSession(opts Options) (*Session, error) {
	if opts.Address == "" {
		return nil, errors.New("the switch has no P4Runtime address")
	}
	if opts.Silence < 0 {
		return nil, fmt.Errorf("a silence of %v is negative", opts.Silence)
	}
	if err := opts.Setup.validate(); err != nil {
		return nil, err
	}
	if s := &opts.Setup; opts.Deployment.Pipeline != nil && (len(s.Routes)+len(s.Ports) > 0 || s.INT != nil) {
		return nil, errors.New("another pipeline takes no routes, ports or INT from p4cert")
	}
	program, err := loadProgram(&opts.Deployment)
	if err != nil {
		return nil, err
	}
	if opts.Log == nil {
		opts.Log = zap.NewNop()
	}
	s := &Session{
		opts: opts, log: opts.Log.With(zap.String("p4runtime", opts.Address)), nonce: rand.Uint64() | 1<<63,
		writing: make(chan struct{}, 1), probers: map[uint8]*prober{},
		profile: p4server.Of(opts.Deployment.Server), program: program,
	}
	return s, nil
}

// Ready reports whether the session is the primary of a switch that is set
// up, or if it is read-only, whether it can read.
func (s *Session) Ready() bool { return s.ready() != nil }

// Standby reports whether the session is waiting for another controller to go.
func (s *Session) Standby() bool { return s.standby.Load() }

// Generation counts the times that the session has become ready. When it
// changes, the switch may have lost its state or been written by another
// controller, and any meter may have been refilled.
func (s *Session) Generation() uint64 { return s.generation.Load() }

func (s *Session) ready() *link {
	if l := s.current.Load(); l != nil && l.ctx.Err() == nil {
		return l
	}
	return nil
}

// permanent marks a fault that no retry can cure.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// Run keeps the session up until ctx ends, and then returns nil. It returns an
// error only for a fault that no retry can cure, such as a name missing from
// P4Info. Call it once.
func (s *Session) Run(ctx context.Context) error {
	var (
		backoff  = rpc.Backoff{Next: minBackoff, Min: minBackoff, Max: maxBackoff}
		lastText string
		loggedAt time.Time
	)
	for {
		generation := s.Generation()
		err := s.serve(ctx)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.As(err, new(permanent)):
			return fmt.Errorf("switch at %s: %w", s.opts.Address, err)
		case errors.Is(err, errRankTaken):
			continue
		case s.Generation() != generation:
			backoff.Next, lastText = minBackoff, ""
		}
		s.rank = 0
		if text := err.Error(); text != lastText || time.Since(loggedAt) >= remindEvery {
			s.log.Warn("no P4Runtime session with the switch; retrying", zap.Error(err))
			lastText, loggedAt = text, time.Now()
		}
		if !backoff.Wait(ctx) {
			return nil
		}
	}
}

// serve runs one connection from start to end, and returns why it ended.
func (s *Session) serve(ctx context.Context) error {
	l, err := s.dial(ctx)
	if err != nil {
		return err
	}
	defer l.close()
	defer s.current.Store(nil)
	if err := l.start(); err != nil {
		l.end(err)
	} else {
		l.requestReports()
	}
	return context.Cause(l.ctx)
}

// start makes the link the session's ready one.
func (l *link) start() error {
	s := l.session
	if err := l.campaign(); err != nil {
		return err
	}
	l.workers.Go(l.watchArbitration)
	if err := l.loadPipeline(); err != nil {
		return err
	}
	if err := s.lock(l.ctx); err != nil {
		return err
	}
	defer s.unlock()
	writes, err := l.reconcile(&s.opts.Setup)
	if err != nil {
		return err
	}
	s.generation.Add(1)
	s.current.Store(l)
	if l.attached != nil && s.profile.ReadsMeters && !s.opts.ReadOnly {
		l.workers.Go(l.auditMeters)
	}
	s.log.Info("the switch is ready", zap.Bool("read_only", s.opts.ReadOnly), zap.Int("updates", writes))
	return nil
}

func (s *Session) lock(ctx context.Context) error {
	select {
	case s.writing <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s *Session) unlock() { <-s.writing }
