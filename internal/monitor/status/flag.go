package status

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"google.golang.org/protobuf/types/known/timestamppb"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
)

const (
	longestFlag = 365 * 24 * time.Hour
	maxReason   = 200
	// applyWithin is how long Flag waits for the next decision.
	applyWithin = 2 * time.Second
)

// flagKey has the class's name, which outlasts a change of topology.
type flagKey struct {
	port  int
	class string
}

// flags holds one switch's flags. A Flag never changes once it is set.
type flags struct {
	mu  sync.Mutex
	set map[flagKey]*operatorpb.Flag
	// next is closed by the first decision to see the newest change, and current
	// by the one being made. Each is nil if nobody waits.
	next, current chan struct{}
}

func newFlags() *flags { return &flags{set: map[flagKey]*operatorpb.Flag{}} }

// change sets a flag, or clears it for nil. The channel is closed once a
// decision has obeyed.
func (f *flags) change(key flagKey, flag *operatorpb.Flag) <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.set[key] = flag; flag == nil {
		delete(f.set, key)
	}
	if f.next == nil {
		f.next = make(chan struct{})
	}
	return f.next
}

func (s *Switch) applyFlags(c *control.Switch, now time.Time) {
	f := s.flags
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current == nil {
		f.current, f.next = f.next, nil
	}
	maps.DeleteFunc(f.set, func(_ flagKey, flag *operatorpb.Flag) bool {
		return flag.Until != nil && !now.Before(flag.Until.AsTime())
	})
	for _, controlled := range c.Ports {
		p := s.byNumber[controlled.Plan.Config.Number]
		for i := range p.flagged {
			p.flagged[i] = f.set[flagKey{p.plan.Config.Number, p.plan.Queues[i].Name}]
			controlled.Flag(i, p.flagged[i] != nil)
		}
	}
}

func (f *flags) announce() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current != nil {
		close(f.current)
		f.current = nil
	}
}

// Flag sets or clears a flag, and waits a little for the decision that obeys.
// It fails only for a bad request, which changes nothing.
func (s *Switch) Flag(ctx context.Context, r *operatorpb.FlagRequest) (*operatorpb.FlagResponse, error) {
	p, class, err := s.find(int(r.Port), r.Class)
	if err != nil {
		return nil, err
	}
	flag, err := newFlag(r)
	if err != nil {
		return nil, err
	}
	q := &p.plan.Queues[class]
	response := &operatorpb.FlagResponse{Switch: s.name, Port: int32(q.ID.Port)}
	select {
	case <-s.flags.change(flagKey{q.ID.Port, q.Name}, flag):
		response.Applied = true
	case <-time.After(applyWithin):
	case <-ctx.Done():
	}
	response.Class = p.snapshot().Classes[class]
	if flag != nil {
		response.Warnings = s.warnings(p.plan, q)
	}
	return response, nil
}

func (s *Switch) find(number int, class string) (*port, int, error) {
	p := s.byNumber[number]
	if number == 0 && len(s.ports) == 1 {
		p = s.ports[0]
	}
	if p == nil {
		var numbers []string
		for _, p := range s.ports {
			numbers = append(numbers, strconv.Itoa(p.plan.Config.Number))
		}
		if number == 0 {
			return nil, 0, fmt.Errorf("name a port of %s: %s", s.name, strings.Join(numbers, ", "))
		}
		return nil, 0, fmt.Errorf("port %d is not a certified port of %s, which has %s", number, s.name, strings.Join(numbers, ", "))
	}
	i, err := choose("class", class, p.series.Names)
	return p, i, err
}

// newFlag returns the flag that r asks for, or nil for none.
func newFlag(r *operatorpb.FlagRequest) (*operatorpb.Flag, error) {
	switch {
	case !(r.Seconds >= 0 && r.Seconds <= longestFlag.Seconds()):
		return nil, errors.New("a flag lasts at most a year; give no time for one that lasts until it is cleared")
	case len(r.Reason) > maxReason || strings.ContainsFunc(r.Reason, func(c rune) bool { return !unicode.IsPrint(c) }):
		return nil, fmt.Errorf("a reason is one line of at most %d bytes", maxReason)
	case r.Clear && r.Seconds != 0:
		return nil, errors.New("a flag can't be cleared for a time")
	case r.Clear:
		return nil, nil
	}
	now := time.Now()
	flag := &operatorpb.Flag{Since: timestamppb.New(now), Reason: r.Reason}
	if r.Seconds > 0 {
		flag.Until = timestamppb.New(now.Add(time.Duration(r.Seconds * float64(time.Second))))
	}
	return flag, nil
}

func (s *Switch) warnings(p *plan.Port, q *plan.Queue) (warnings []string) {
	warn := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	// What a floor covers is never shed.
	lowers, unshed := q.FlaggedCap < q.Cap, max(q.Envelope.Rate*(1-min(1, q.Shed)), min(q.Envelope.Rate, q.Floor*p.Rate))
	warn(!lowers, "the topology gives %s no flagged_cap below its cap, so the flag changes nothing", q.Name)
	warn(lowers && q.FlaggedCap < q.Floor, "a flag can't take %s below its floor of %s", q.Name, units.FormatRate(q.Floor*p.Rate))
	warn(lowers && q.Discipline != plan.BestEffort && unshed > 0 && max(q.FlaggedCap, q.Floor)*p.Rate <= unshed,
		"%s may bring %s that can't be shed, which its flagged cap can't drain, so ticks may be INFEASIBLE", q.Name, units.FormatRate(unshed))
	warn(s.options.Mode == control.Direct || s.options.Mode == control.Monitor, "the %s mode enforces no cap", s.options.Mode)
	warn(s.options.DryRun, "a dry run writes nothing")
	return warnings
}
