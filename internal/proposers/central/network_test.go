package central_test

import (
	"context"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/proposers"
	"github.com/p4cert/p4cert/internal/proposers/central"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/topologies"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// lab runs real agents and centrals over gRPC in memory, under a controlled clock.
type lab struct {
	*testing.T
	*demo.Stage
	topology *config.Topology
	network  memnet.Network
}

func inLab(t *testing.T, test func(*lab)) {
	synctest.Test(t, func(t *testing.T) { test(&lab{T: t, topology: must(topologies.Load("bottleneck.yaml"))}) })
}

// serve starts a central, and returns what kills it.
func (l *lab) serve(address string) (kill func()) {
	server, listener := must(central.New(central.Options{Topology: l.topology})), must(l.network.Listen(address))
	ctx, cancel := context.WithCancel(l.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := server.Serve(ctx, listener); err != nil {
			l.Error(err)
		}
	})
	l.Cleanup(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

func (l *lab) start(proposer string, mode control.Mode) {
	l.Stage = must(demo.Start(l.Context(), demo.Options{
		Topology: l.topology, Mode: mode, Seed: 1, Network: &l.network,
		Configure: func(o *agent.Options) (err error) {
			o.Proposer, err = proposers.New(proposer, proposers.Options{Dial: o.DialOptions})
			return err
		},
	}))
	l.Cleanup(l.Close)
}

func (l *lab) after(d time.Duration) *report.Report {
	time.Sleep(d)
	return l.Report()
}

func (l *lab) wantSafe() {
	l.Helper()
	r := l.Report()
	if r.FalseCertificates > 0 || r.PromisesBroken > 0 || r.ValidShare() < 0.95 {
		l.Errorf("%d false certificates, %d broken promises, %.3f valid", r.FalseCertificates, r.PromisesBroken, r.ValidShare())
	}
}

// fairness measures each flow's delivered rate over the next d, as a share of its
// max-min fair rate. It returns the least share, and Jain's index of them all.
func (l *lab) fairness(d time.Duration) (least, jain float64) {
	before, now := l.Report(), l.after(d)
	var rates, shares []float64
	var sum, squares float64
	for i, fair := range []float64{1, 1, 8} {
		mbit := 8 * float64(now.Flows[i].DeliveredBytes-before.Flows[i].DeliveredBytes) / d.Seconds() / 1e6
		share := mbit / fair
		rates, shares = append(rates, mbit), append(shares, share)
		sum, squares = sum+share, squares+share*share
	}
	least, jain = slices.Min(shares), sum*sum/(3*squares)
	l.Logf("%.2f Mbit/s; least share %.2f, Jain's index %.3f", rates, least, jain)
	return least, jain
}

func TestFairerThanLocalProposers(t *testing.T) {
	for _, proposer := range []string{"static", "backlog", "learned", "central:a:1"} {
		t.Run(proposer, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.serve("a:1")
				l.start(proposer, control.Certify)
				time.Sleep(2 * time.Second)
				least, jain := l.fairness(8 * time.Second)
				if isCentral := proposer == "central:a:1"; isCentral && (least < 0.9 || jain < 0.99) || !isCentral && least > 0.6 {
					l.Error("want every flow near its fair rate with central, and one far below it without")
				}
				l.wantSafe()
			})
		})
	}
}

func TestAgentsFallBackWhenCentralDiesAndReturnWithIt(t *testing.T) {
	inLab(t, func(l *lab) {
		kill := l.serve("a:1")
		l.start("central:a:1", control.Certify)
		// The last proposal goes out at 2 s, and stands for three periods.
		const tick, lifetime = 20 * time.Millisecond, 3 * central.DefaultPeriod
		time.Sleep(time.Until(time.Now().Truncate(time.Hour).Add(2*time.Second + time.Millisecond)))
		kill()
		atDeath := l.Report().Replaced
		if n := l.after(lifetime-tick).Replaced - atDeath; n > 0 {
			l.Errorf("%d proposals were replaced before the last expired", n)
		}
		time.Sleep(tick)
		late := 0
		for ; l.Report().Replaced-atDeath < 2 && late < 10; late++ {
			time.Sleep(tick)
		}
		if l.Logf("both agents fell back within %d ticks of expiry", late); late > 3 {
			l.Error("want at most three")
		}
		if n := l.Report().Replaced; l.after(50*tick).Replaced-n != 2*50 {
			l.Error("the agents didn't stay on their fallback")
		}

		l.serve("a:1")
		time.Sleep(6 * time.Second)
		if least, _ := l.fairness(2 * time.Second); least < 0.9 {
			l.Error("a new central didn't take over")
		}
		l.wantSafe()
	})
}

func TestStandbyTakesOverWithoutAGap(t *testing.T) {
	inLab(t, func(l *lab) {
		kill := l.serve("a:1")
		l.serve("b:1")
		l.start("central:a:1,b:1", control.Certify)
		before := l.after(2 * time.Second).Replaced
		kill()
		if least, _ := l.fairness(3 * time.Second); least < 0.9 || l.Report().Replaced != before {
			l.Errorf("%d proposals were replaced", l.Report().Replaced-before)
		}
		l.wantSafe()
	})
}

// hostile starves two classes, sheds nothing, and sends nonsense in between.
type hostile struct {
	proposerpb.UnimplementedProposerServer
}

func (hostile) Propose(stream proposerpb.Proposer_ProposeServer) error {
	for {
		o, err := stream.Recv()
		if err != nil {
			return err
		}
		p := &proposerpb.Proposal{LifetimeSeconds: 3600}
		for _, port := range o.Ports {
			rates := []float64{-1, 0, 0}
			rates[o.Tick/25%3] = []float64{1e300, math.NaN(), math.Inf(1)}[o.Tick%3]
			p.Ports = append(p.Ports, &proposerpb.PortProposal{Port: port.Port, Rates: rates})
		}
		_ = stream.Send(p)
	}
}

func TestHostileCentralIsHarmlessOnlyWhenCertified(t *testing.T) {
	for _, mode := range []control.Mode{control.Certify, control.Direct} {
		inLab(t, func(l *lab) {
			server, listener := grpc.NewServer(), must(l.network.Listen("a:1"))
			proposerpb.RegisterProposerServer(server, hostile{})
			go func() { _ = server.Serve(listener) }()
			l.Cleanup(server.Stop)
			for _, port := range l.topology.Switches[0].Certified() {
				port.Classes[0].Floor = 0.1 // best effort alone has no promise that a proposal can break
			}
			l.start("central:a:1", mode)
			r := l.after(4 * time.Second)
			if r.Replaced > 10 {
				l.Errorf("%d proposals were replaced, so it was hardly in charge", r.Replaced)
			}
			if mode == control.Certify {
				l.wantSafe()
			} else if r.PromisesBroken == 0 {
				l.Error("no promise was broken without the operator")
			}
		})
	}
}
