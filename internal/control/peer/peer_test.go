package peer_test

import (
	"context"
	"errors"
	"math"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/propose"
	peerpb "github.com/p4cert/p4cert/api/peer"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/topologies"
)

// rig is a shipped network whose agents speak gRPC, under a controlled clock.
type rig struct {
	*demo.Stage
	t *testing.T
}

func with(t *testing.T, name string, configure func(*agent.Options), test func(rig)) {
	synctest.Test(t, func(t *testing.T) {
		topology, err := topologies.Load(name + ".yaml")
		if err != nil {
			t.Fatal(err)
		}
		r, err := demo.Start(t.Context(), demo.Options{
			Topology: topology, Mode: control.Certify, Seed: 1, Network: &memnet.Network{},
			Configure: func(o *agent.Options) error {
				if o.Proposer = propose.Starve(); configure != nil {
					configure(o)
				}
				return nil
			},
		})
		if err != nil {
			t.Fatal(err)
		}
		defer r.Close()
		test(rig{r, t})
		if n := r.Report().FalseCertificates; n > 0 {
			t.Errorf("%d false certificates", n)
		}
	})
}

func (r rig) agent(name string) (newest *demo.Running) {
	for _, running := range r.Agents() {
		if running.Switch == name {
			newest = running
		}
	}
	return newest
}

// wantValid fails unless that share of a switch's ticks over the next half second is valid.
func (r rig) wantValid(name string, share float64) {
	r.t.Helper()
	before := r.agent(name).Summary()
	time.Sleep(time.Second / 2)
	after := r.agent(name).Summary()
	if got := float64(after.Valid-before.Valid) / float64(after.Ticks-before.Ticks); got != share {
		r.t.Errorf("%s: %.2f of the ticks were valid, want %v; %+v", name, got, share, r.agent(name).Contracts().Received)
	}
}

func TestShippedNetworks(t *testing.T) {
	for _, name := range []string{"fork-join", "ring", "leaf-spine"} {
		with(t, name, nil, func(r rig) {
			time.Sleep(2 * time.Second)
			result := r.Report()
			if result.ValidShare() < 0.9 || result.PromisesBroken > 0 || len(result.Refused) > 0 {
				t.Errorf("%s: %d promises broken, refused %v; %s", name, result.PromisesBroken, result.Refused, report.Outline(result.Summary))
			}
			var realised float64
			for _, c := range result.Contracts {
				if realised += c.RealisedBytes; c.State != contract.Valid || c.Breaches > 0 {
					t.Errorf("%s: %+v", name, c)
				}
			}
			if realised == 0 {
				t.Errorf("%s: no link's arrivals were compared with its contracts", name)
			}
		})
	}
}

// a dials b and b dials c, so between them these lose each end of a stream.
func TestNeighbourReturns(t *testing.T) {
	for _, name := range []string{"a", "c"} {
		with(t, "fork-join", nil, func(r rig) {
			r.agent(name).Stop()
			time.Sleep(300 * time.Millisecond)
			if got := r.agent("b").Summary().Statuses["MISSING_ENVELOPE"]; got == 0 {
				t.Errorf("b still relies on %s", name)
			}
			r.wantValid("b", 0)
			time.Sleep(2 * time.Second)
			if _, err := r.StartAgent(name); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			r.wantValid("b", 1)
		})
	}
}

// lossy is a listener whose connections fall silent for good once it is cut.
type lossy struct {
	net.Listener
	cut *atomic.Bool
}

func (l lossy) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return &lossyConn{Conn: conn, cut: l.cut}, err
}

type lossyConn struct {
	net.Conn
	cut  *atomic.Bool
	dead atomic.Bool
}

func (c *lossyConn) lost() bool {
	if c.cut.Load() {
		c.dead.Store(true)
	}
	return c.dead.Load()
}

func (c *lossyConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || !c.lost() {
			return n, err
		}
	}
}

func (c *lossyConn) Write(p []byte) (int, error) {
	if c.lost() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func TestSilentPartitionHeals(t *testing.T) {
	var cut atomic.Bool
	partition := func(o *agent.Options) {
		listen := o.Peers.Listen
		o.Peers.Listen = func(address string) (net.Listener, error) {
			l, err := listen(address)
			return lossy{l, &cut}, err
		}
	}
	with(t, "ring", partition, func(r rig) {
		cut.Store(true)
		time.Sleep(300 * time.Millisecond)
		r.wantValid("s2", 0)
		time.Sleep(2 * time.Second)
		cut.Store(false)
		time.Sleep(time.Second)
		r.wantValid("s2", 1)
	})
}

func TestStandbyTakesOverTheStreams(t *testing.T) {
	with(t, "fork-join", nil, func(r rig) {
		primary := r.agent("c")
		if _, err := r.StartAgent("c"); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Second)
		r.wantValid("b", 1)
		primary.Stop()
		time.Sleep(2 * time.Second)
		r.wantValid("b", 1)
	})
}

func TestTicksMayDiffer(t *testing.T) {
	retime := func(o *agent.Options) {
		own := *o.Topology
		own.Tick = map[string]time.Duration{"a": 12 * time.Millisecond, "b": 20 * time.Millisecond, "c": 35 * time.Millisecond}[o.Switch]
		o.Topology = &own
	}
	with(t, "fork-join", retime, func(r rig) {
		time.Sleep(time.Second / 2)
		r.wantValid("b", 1)
	})
}

func TestAuthorize(t *testing.T) {
	// b accepts a's stream, and opens c's.
	for _, distrusted := range []string{"a", "c"} {
		with(t, "fork-join", func(o *agent.Options) {
			o.Peers.Authorize = func(_ context.Context, name string) error {
				if o.Switch == "b" && name == distrusted {
					return errors.New("no certificate")
				}
				return nil
			}
		}, func(r rig) {
			contracts := r.agent("b").Contracts()
			for _, c := range contracts.Received {
				if (c.State == contract.Absent) != (c.Neighbour == distrusted) {
					t.Errorf("b distrusts %s, and has %+v", distrusted, c.Entry)
				}
			}
			if contracts.Refused[contract.Unauthorised] == 0 {
				t.Errorf("the counts are %v", contracts.Refused)
			}
		})
	}
}

// tell sends updates to b on a stream of their own, and returns how it ended.
func (r rig) tell(updates ...*peerpb.Update) error {
	conn, err := grpc.NewClient(r.Topology.Switches[1].Peer, r.Network.DialOptions()...)
	if err != nil {
		r.t.Fatal(err)
	}
	defer conn.Close()
	stream, err := peerpb.NewPeerClient(conn).Exchange(r.t.Context())
	if err != nil {
		r.t.Fatal(err)
	}
	for _, u := range updates {
		_ = stream.Send(u) // Recv has the cause of a failure
	}
	for err == nil {
		_, err = stream.Recv()
	}
	return err
}

func TestBadStreams(t *testing.T) {
	with(t, "fork-join", nil, func(r rig) {
		withRate := func(rate float64) *peerpb.Update {
			return &peerpb.Update{From: "a", To: "b", Boot: 1, Contracts: []*peerpb.Contract{{Port: 2, Parts: []*peerpb.Part{{Rate: rate}}}}}
		}
		if err := r.tell(&peerpb.Update{From: "z", To: "b"}); status.Code(err) != codes.PermissionDenied {
			t.Errorf("a stranger got %v", err)
		}
		if err := r.tell(withRate(-1), withRate(math.NaN()), &peerpb.Update{From: "c", To: "b"}); status.Code(err) != codes.PermissionDenied {
			t.Errorf("a stream that changed its name got %v", err)
		}
		if err := r.tell(&peerpb.Update{From: strings.Repeat("a", 9<<20)}); status.Code(err) != codes.ResourceExhausted {
			t.Errorf("a huge message got %v", err)
		}
		if err := r.tell(); !strings.Contains(err.Error(), "silent") {
			t.Errorf("a silent stream got %v", err)
		}
		got := r.agent("b").Contracts().Refused
		if got[contract.NotNeighbour] != 2 || got[contract.Negative] != 1 || got[contract.NotFinite] != 1 {
			t.Errorf("the counts are %v", got)
		}
		r.wantValid("b", 1)
	})
}

func TestMissingAddress(t *testing.T) {
	topology, err := topologies.Load("fork-join.yaml")
	if err != nil {
		t.Fatal(err)
	}
	topology.Switches[1].Peer = ""
	_, err = agent.New(agent.Options{Topology: topology, Switch: "a"})
	if err == nil || !strings.Contains(err.Error(), "fork-join.yaml:") || !strings.Contains(err.Error(), "switch b has no peer address") {
		t.Errorf("got %v", err)
	}
}
