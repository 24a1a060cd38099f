package adapter

import (
	"errors"
	"syscall"
	"testing"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/leasewire"
	"github.com/p4cert/p4cert/queue"
)

// tenant writes under leases. Its hold-safe gives voice 3,000 kbit/s and bulk 1,000.
type tenant struct {
	*bench
	id  *p4v1.Uint128
	run time.Duration
}

func (t *tenant) send(lease *writes.Lease, updates ...*p4v1.Update) (clock time.Duration, err error) {
	var trailer metadata.MD
	_, err = t.client.Write(leasewire.Attach(t.Context(), lease), &p4v1.WriteRequest{DeviceId: 1, ElectionId: t.id, Updates: updates}, grpc.Trailer(&trailer))
	clock, _ = leasewire.Clock(trailer)
	return clock, err
}

// lease continues the run, and ends so long from now.
func (t *tenant) lease(length time.Duration, renews bool) *writes.Lease {
	clock, err := t.send(nil)
	t.must(err)
	return &writes.Lease{Run: t.run, Until: clock + length, Renews: renews}
}

func (t *tenant) opening(length time.Duration) *writes.Lease {
	l := t.lease(length, true)
	t.run, l.Run = l.Until, l.Until
	for id, kbps := range map[queue.ID]int64{voice: 3000, bulk: 1000} {
		l.HoldSafe = append(l.HoldSafe, writes.Change{Queue: id, Setting: queue.Setting{Weight: kbps * 125, Ceiling: 1_250_000}})
	}
	return l
}

func (t *tenant) want(err error, l *writes.Lease, updates ...*p4v1.Update) {
	t.Helper()
	if _, got := t.send(l, updates...); !errors.Is(got, err) {
		t.Errorf("the write gave %v, want %v", got, err)
	}
}

func (t *tenant) starve() *p4v1.Update { return t.entry(p4v1.Update_MODIFY, voice, 50) }

func TestLeases(t *testing.T) {
	const length = 40 * time.Millisecond
	// Each case starts with voice at 100 kbit/s and bulk at 200, under a fresh lease.
	for name, c := range map[string]struct {
		then        func(*tenant)
		voice, bulk int64
	}{
		"just before its end":         {func(*tenant) { wait(length - 1) }, 100, 200},
		"at its end":                  {func(*tenant) { wait(length) }, 3000, 1000},
		"renewed":                     {func(t *tenant) { wait(length - 1); t.want(nil, t.lease(length, true)); wait(length - 1) }, 100, 200},
		"half a write":                {func(t *tenant) { wait(length - 1); t.want(nil, t.lease(length, false), t.starve()); wait(1) }, 3000, 1000},
		"renewed too late":            {func(t *tenant) { wait(length); t.want(leasewire.ErrStale, t.lease(length, true), t.starve()) }, 3000, 1000},
		"opened too late":             {func(t *tenant) { l := t.opening(length); wait(length); t.want(leasewire.ErrStale, l, t.starve()) }, 3000, 1000},
		"opened afresh":               {func(t *tenant) { t.want(nil, t.opening(length+1), t.starve()) }, 50, 1000},
		"another run's":               {func(t *tenant) { t.run++; t.want(leasewire.ErrStale, t.lease(length, true), t.starve()) }, 100, 200},
		"a heartbeat without one":     {func(t *tenant) { wait(length - 1); t.want(nil, nil); wait(1) }, 3000, 1000},
		"a weight without one":        {func(t *tenant) { t.want(nil, nil, t.starve()); wait(silence - 1) }, 50, holdSafe},
		"a weight without one, later": {func(t *tenant) { wait(length); t.want(nil, nil, t.starve()); wait(silence) }, holdSafe, holdSafe},
		"a reload":                    {func(t *tenant) { t.hangups <- syscall.SIGHUP; wait(1) }, 3000, 1000},
		"a scheduler that refuses hold-safe at first": {func(t *tenant) {
			for _, refusal := range []error{errors.New("busy"), nil} {
				t.scheduler.mu.Lock()
				t.scheduler.refuse = refusal
				t.scheduler.mu.Unlock()
				wait(length + 1)
			}
		}, 3000, 1000},
		"a write that partly fails": {func(t *tenant) {
			wait(length - 1)
			if _, err := t.send(t.lease(length, true), t.starve(), t.entry(p4v1.Update_INSERT, bulk, 1)); err == nil {
				t.Error("an entry was inserted twice")
			}
			wait(1)
		}, 3000, 1000},
		"a switch that takes too long": {func(t *tenant) {
			l := t.opening(length)
			t.must(t.lab.SetFaults("s1", embedded.Faults{WriteDelay: length}))
			t.want(leasewire.ErrStale, l, t.starve())
		}, 3000, 1000},
	} {
		t.Run(name, func(t *testing.T) {
			withBench(t, func(b *bench) {
				tenant := &tenant{bench: b, id: low(1)}
				tenant.want(nil, tenant.opening(length), b.entry(p4v1.Update_INSERT, voice, 100), b.entry(p4v1.Update_INSERT, bulk, 200))
				c.then(tenant)
				b.expect("in the end", c.voice, c.bulk)
			})
		})
	}
}

func TestAMalformedLeaseIsRefused(t *testing.T) {
	withBench(t, func(b *bench) {
		for _, text := range []string{"\x01", "\x00\x01\x00", "\x01\x01\x00\x03", "\x01\x01\xff"} {
			_, err := b.client.Write(metadata.AppendToOutgoingContext(b.Context(), "p4cert-lease-bin", text), &p4v1.WriteRequest{DeviceId: 1, ElectionId: &p4v1.Uint128{Low: 1}})
			if status.Code(err) != codes.InvalidArgument {
				t.Errorf("%q: %v", text, err)
			}
		}
	})
}
