package p4rt

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"sync"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

const (
	// A probe's tag is its prober's number above the low bits of its round.
	roundBits = 24
	roundMask = 1<<roundBits - 1
	// probeWindow is how many rounds an answer may be late.
	probeWindow = 64
	// burst is how many questions are sent at once. BMv2 drops the answers
	// that don't fit its CPU port's queue of 64.
	burst = 16
	// maxUnanswered keeps probes from piling up before a slow switch, where all
	// would grow too old to use. After lostAfter they are taken to be lost.
	maxUnanswered = 2 * burst
	lostAfter     = 100 * time.Millisecond
	// readingBytes is the size of the pipeline's header reading_t.
	readingBytes = 48
)

// Probes returns the source "probes", which asks the pipeline about each queue
// by packet-out while the session is primary. A sample has Admitted, and also
// Depth, Sent and Dropped where the pipeline sees the queue. It was read
// between the sending of the probe and the arrival of its answer.
func (s *Session) Probes(queues []queue.ID, every time.Duration) telemetry.Source {
	return &prober{session: s, queues: slices.Clone(queues), every: every, heard: make(chan struct{}, 1)}
}

type prober struct {
	session *Session
	queues  []queue.ID
	every   time.Duration
	heard   chan struct{} // signals an answer

	mu      sync.Mutex
	deliver func([]telemetry.Sample) // nil unless running
	round   uint64
	// Probes are numbered up to sent. Those up to settled are answered or lost.
	sent, settled uint64
	states        map[queue.ID]*probeState
	batch         [1]telemetry.Sample
}

type probe struct {
	number uint64
	sent   time.Time
}

type probeState struct {
	// probes are those of the rounds up to asked.
	probes          [probeWindow]probe
	asked, answered uint64
	// last came over link.
	last telemetry.Sample
	link *link
}

func (p *prober) Run(ctx context.Context, deliver func([]telemetry.Sample)) error {
	if p.every <= 0 {
		return fmt.Errorf("probes: the interval is %v, but must be positive", p.every)
	}
	states := map[queue.ID]*probeState{}
	for _, id := range p.queues {
		if err := checkID(id); err != nil {
			return fmt.Errorf("probes: %w", err)
		}
		states[id] = new(probeState)
	}
	p.attach(states, deliver)
	defer p.attach(nil, nil)
	number, err := p.session.addProber(p)
	if err != nil {
		return err
	}
	defer p.session.removeProber(number)

	ticker := time.NewTicker(p.every)
	defer ticker.Stop()
	for {
		if l := p.session.ready(); l != nil && l.primary.Load() && l.packetOut != nil {
			p.ask(ctx, l, number)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func (p *prober) attach(states map[queue.ID]*probeState, deliver func([]telemetry.Sample)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.states, p.deliver = states, deliver
}

func (p *prober) ask(ctx context.Context, l *link, number uint8) {
	p.round++
	for id := range paced(ctx, p.queues, p.every) {
		if !p.awaitRoom(ctx) {
			return
		}
		p.mu.Lock()
		state := p.states[id]
		first := state.asked != p.round // A queue may be listed twice.
		if first {
			p.sent++
			state.asked, state.probes[p.round%probeWindow] = p.round, probe{p.sent, time.Now()}
		}
		p.mu.Unlock()
		if first {
			l.ask(kindProbe, id, uint32(number)<<roundBits|uint32(p.round&roundMask))
		}
	}
}

// awaitRoom waits until another probe may be sent, and is false if ctx ends first.
func (p *prober) awaitRoom(ctx context.Context) bool {
	for {
		p.mu.Lock()
		full := p.sent-p.settled >= maxUnanswered
		p.mu.Unlock()
		if !full {
			return true
		}
		select {
		case <-ctx.Done():
			return false
		case <-p.heard:
		case <-time.After(lostAfter):
			p.mu.Lock()
			p.settled = p.sent
			p.mu.Unlock()
		}
	}
}

// paced yields queues in bursts that are spread over an interval, until ctx ends.
func paced[T any](ctx context.Context, queues []T, interval time.Duration) iter.Seq[T] {
	return func(yield func(T) bool) {
		start := time.Now()
		for i, q := range queues {
			if i > 0 && i%burst == 0 {
				select {
				case <-ctx.Done():
					return
				case <-time.After(interval/time.Duration(len(queues))*time.Duration(i) - time.Since(start)):
				}
			}
			if !yield(q) {
				return
			}
		}
	}
}

// answer delivers a reading, unless it is old or was never asked for.
func (p *prober) answer(l *link, tag uint32, sample telemetry.Sample) {
	p.mu.Lock()
	defer p.mu.Unlock()
	state := p.states[sample.Queue]
	if state == nil {
		return
	}
	age := (state.asked - uint64(tag)) & roundMask
	if age >= min(probeWindow, state.asked-state.answered) {
		return
	}
	state.answered = state.asked - age
	asked := state.probes[state.answered%probeWindow]
	sample.Earliest, p.settled = asked.sent, max(p.settled, asked.number)
	select {
	case p.heard <- struct{}{}:
	default:
	}
	last := &state.last
	sample.Reset = state.link != nil && (state.link != l || sample.Fields != last.Fields || sample.Stamp < last.Stamp ||
		sample.Admitted < last.Admitted || sample.Dropped < last.Dropped || sample.Sent < last.Sent)
	state.last, state.link, p.batch[0] = sample, l, sample
	p.deliver(p.batch[:])
}

// addProber gives p a number that the prober before it did not have, so that
// it takes none of that one's late answers for its own.
func (s *Session) addProber(p *prober) (uint8, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range math.MaxUint8 + 1 {
		if s.lastProber++; s.probers[s.lastProber] == nil {
			s.probers[s.lastProber] = p
			return s.lastProber, nil
		}
	}
	return 0, errors.New("probes: a session runs at most 256 sources at once")
}

func (s *Session) removeProber(number uint8) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.probers, number)
}

func (s *Session) proberOf(tag uint32) *prober {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.probers[uint8(tag>>roundBits)]
}

// parseReading decodes the answer to a probe.
func parseReading(b []byte) (tag uint32, s telemetry.Sample, ok bool) {
	if len(b) < readingBytes {
		return 0, s, false
	}
	word := func(i int) uint64 { return binary.BigEndian.Uint64(b[8*i:]) }
	depth, admitted, dropped, stamp := word(1), word(2), word(3), word(5)
	s = telemetry.Sample{
		Queue:  queue.ID{Port: int(binary.BigEndian.Uint16(b[4:])), Class: int(b[6])},
		Source: "probes", Stamp: time.Duration(stamp), Fields: telemetry.Admitted, Admitted: admitted,
	}
	if seen := b[7] != 0; seen {
		s.Fields, s.Depth = s.Fields|telemetry.Depth, depth
		// Counters that were cleared under a backlog don't say what was sent.
		if dropped <= admitted && depth <= admitted-dropped {
			s.Fields |= telemetry.Sent | telemetry.Dropped
			s.Sent, s.Dropped = admitted-dropped-depth, dropped
		}
	}
	return binary.BigEndian.Uint32(b), s, true
}

// ask sends the pipeline a question about a queue.
func (l *link) ask(kind uint64, id queue.ID, tag uint32) {
	packet := &p4v1.PacketOut{Metadata: make([]*p4v1.PacketMetadata, len(l.packetOut))}
	for i, value := range [...]uint64{kind, uint64(id.Port), uint64(id.Class), uint64(tag)} {
		packet.Metadata[i] = &p4v1.PacketMetadata{MetadataId: l.packetOut[i], Value: encode(value)}
	}
	l.send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Packet{Packet: packet}})
}

func (l *link) packetArrived(packet *p4v1.PacketIn, now time.Time) {
	var kind uint64
	for _, m := range packet.GetMetadata() {
		if m.GetMetadataId() == l.packetIn[0] {
			kind = decode(m.GetValue())
		}
	}
	switch s := l.session; {
	case kind == kindReport && s.opts.OnReport != nil:
		s.opts.OnReport(packet.GetPayload())
	case kind == kindProbe:
		tag, sample, ok := parseReading(packet.GetPayload())
		if p := s.proberOf(tag); ok && p != nil {
			sample.Latest = now
			p.answer(l, tag, sample)
		}
	}
}

// requestReports asks for every queue's report at INT's interval, until the link ends.
func (l *link) requestReports() {
	setup := &l.session.opts.Setup
	if setup.INT == nil || l.packetOut == nil {
		<-l.ctx.Done()
		return
	}
	ticker := time.NewTicker(setup.INT.Interval)
	defer ticker.Stop()
	for {
		for q := range paced(l.ctx, setup.Queues, setup.INT.Interval) {
			if l.primary.Load() {
				l.ask(kindReport, q.ID, 0)
			}
		}
		select {
		case <-l.ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
