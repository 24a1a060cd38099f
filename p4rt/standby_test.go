package p4rt_test

import (
	"context"
	"errors"
	"testing"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/p4cert/p4cert/p4rt"
)

// noPromotion makes the switch behave as the specification says, where BMv2
// does not: it tells a backup that there is no primary, and promotes nobody.
type noPromotion struct{ grpc.ServerStream }

func (s noPromotion) SendMsg(m any) error {
	if response, ok := m.(*p4v1.StreamMessageResponse); ok {
		if a := response.GetArbitration(); a != nil && a.GetElectionId().GetHigh() == 0 {
			a.Status.Code = int32(codes.NotFound)
		}
	}
	return s.ServerStream.SendMsg(m)
}

func TestStandbyTakesOver(t *testing.T) {
	test := func(f *fixture) {
		changes := f.weights(3, 7, 3, 7)
		primary := f.primary(changes)
		standbys := []*agent{f.start(), f.start()}
		primary.tickFor(3*time.Second, changes)
		f.batches()
		for _, a := range standbys {
			if _, err := a.apply(changes); !errors.Is(err, p4rt.ErrNotReady) || !a.Standby() {
				f.Fatalf("a standby's Apply returned %v", err)
			}
		}
		primary.stop()
		f.within(tick, "a takeover", func() bool { return standbys[0].Ready() || standbys[1].Ready() })
		time.Sleep(tick)
		if f.wantBatches(); standbys[0].Ready() == standbys[1].Ready() {
			f.Error("there must be one primary")
		}
	}
	t.Run("promoted", func(t *testing.T) { onSwitch(t, test) })
	t.Run("told of no primary", func(t *testing.T) {
		onSwitch(t, test, grpc.ChainStreamInterceptor(func(srv any, s grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			return next(srv, noPromotion{s})
		}))
	})
}

func TestStandbyDisplacesAFrozenPrimary(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		old, next := f.weights(3, 7, 3, 7), f.weights(6, 4, 6, 4)
		frozen := f.primary(old)
		standby := f.start()
		frozen.tickFor(2*time.Second, old)
		if standby.Ready() {
			f.Fatal("a working primary was displaced")
		}
		f.within(time.Second, "a takeover", standby.Ready)
		standby.tickFor(2*time.Second, next)
		f.batches()
		if _, err := frozen.apply(old); !errors.Is(err, p4rt.ErrNotReady) || !frozen.Standby() {
			f.Errorf("the old primary's Apply returned %v", err)
		}
		f.wantBatches()
		f.wantInForce(next)
	})
}

func TestSlowTicksKeepThePulse(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		changes := f.weights(3, 7)
		primary := f.primary(changes)
		standby := f.start()
		for range 5 {
			time.Sleep(2 * time.Second)
			primary.mustApply(changes)
		}
		if standby.Generation() > 0 {
			f.Error("a working primary was displaced")
		}
	})
}

func TestAnotherControllerIsLeftAlone(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		conn, err := grpc.NewClient("passthrough:///s1", grpc.WithContextDialer(f.dial), grpc.WithTransportCredentials(insecure.NewCredentials()))
		f.check(err)
		defer conn.Close()
		ctx, leave := context.WithCancel(f.Context())
		defer leave()
		stream, err := p4v1.NewP4RuntimeClient(conn).StreamChannel(ctx)
		f.check(err)
		f.check(stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
			Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: f.device, ElectionId: &p4v1.Uint128{Low: 1}},
		}}))
		_, err = stream.Recv()
		f.check(err)

		a := f.start()
		if time.Sleep(10 * time.Second); !a.Standby() || f.pushes > 0 {
			f.Fatal("the other controller was displaced")
		}
		leave()
		f.within(tick, "a takeover", a.Ready)
	})
}
