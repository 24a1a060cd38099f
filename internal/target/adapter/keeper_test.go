package adapter_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

func (s *site) wantSaid(words string, times int) {
	s.Helper()
	time.Sleep(time.Second)
	if n := s.logs.FilterMessageSnippet(words).Len(); n != times {
		s.Errorf("%q was logged %d times, want %d", words, n, times)
	}
}

func TestTheAgentSaysWhenAFrozenAdapterLetsLeasesLapse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var frozen atomic.Bool
		s := newSite(t)
		s.startAgent(s.startAdapter(s.startSwitch(unmarked...), nil, grpc.ChainUnaryInterceptor(
			func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
				for frozen.Load() {
					time.Sleep(10 * time.Millisecond)
				}
				return handle(ctx, req)
			})))
		s.wantSaid("lease", 0)
		frozen.Store(true)
		s.wantSaid("the leased promises have lapsed", 1)
		frozen.Store(false)
		s.wantSaid("the leased promises stand again", 1)
	})
}

// mute keeps a server from telling its clock, as a released adapter doesn't.
type mute struct{ grpc.ServerTransportStream }

func (mute) SetTrailer(metadata.MD) error { return nil }

func TestAnAdapterWithoutLeasesWorksAndBothSaySo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		s.startAgent(s.startAdapter(s.startSwitch(unmarked...), nil, grpc.ChainUnaryInterceptor(
			func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
				return handle(grpc.NewContextWithServerTransportStream(ctx, mute{grpc.ServerTransportStreamFromContext(ctx)}), req)
			})))
		s.wantSaid("keeps no leases", 1)
		s.wantSaid("weights came without a lease", 1)
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(s.ticks[2]) < 90 {
			t.Errorf("%d ticks were valid", len(s.ticks[2]))
		}
	})
}
