package agent_test

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"
	"golang.org/x/net/ipv4"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

// Voice sends more than its floor, video keeps within its envelope, and bulk
// sends more than its cap.
const bmv2Topology = `
classes:
  voice: {dscp: [EF], floor: 20%, max_backlog: 30kB, shed: 100%, envelope: {rate: 3Mbit, burst: 6kB}}
  video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 2.5Mbit, burst: 15kB}}
  bulk: {default: true, cap: 40%, max_backlog: 150kB, shed: 100%, envelope: {rate: 12Mbit, burst: 30kB}}
switches: {s1: {target: bmv2}}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
`

const (
	udpHeaders = 42
	tcpHeaders = 66
	frame      = 1514
)

// liveTraffic counts the bytes of frame that reach h2, by class.
type liveTraffic struct {
	t        *testing.T
	from, to *bmv2test.Host
	ctx      context.Context
	group    sync.WaitGroup
	received [3]atomic.Int64
	tcp      atomic.Int64
}

func (l *liveTraffic) in(h *bmv2test.Host, open func() (err error)) {
	l.t.Helper()
	if err := h.Do(open); err != nil {
		l.t.Fatal(err)
	}
}

func (l *liveTraffic) udp(class, dscp int, rate float64) {
	var sender, receiver *net.UDPConn
	address := net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.to.IP, uint16(5000+class)))
	l.in(l.to, func() (err error) { receiver, err = net.ListenUDP("udp4", address); return err })
	l.in(l.from, func() (err error) {
		if sender, err = net.DialUDP("udp4", nil, address); err != nil {
			return err
		}
		return ipv4.NewConn(sender).SetTOS(dscp << 2)
	})
	context.AfterFunc(l.ctx, func() { sender.Close(); receiver.Close() })
	l.group.Go(func() {
		payload := make([]byte, 1000-udpHeaders)
		for begin, sent := time.Now(), 0.0; l.ctx.Err() == nil; time.Sleep(time.Millisecond) {
			for ; sent < rate*time.Since(begin).Seconds(); sent += 1000 {
				_, _ = sender.Write(payload) // loss is what is measured
			}
		}
	})
	l.group.Go(func() {
		for buffer := make([]byte, frame); ; {
			n, err := receiver.Read(buffer)
			if err != nil {
				return
			}
			l.received[class].Add(int64(n + udpHeaders))
		}
	})
}

func (l *liveTraffic) saturatingTCP(class int) {
	var listener net.Listener
	l.in(l.to, func() (err error) { listener, err = net.Listen("tcp4", l.to.IP.String()+":5001"); return err })
	defer listener.Close()
	sender, err := l.from.Dial(l.ctx, listener.Addr().String())
	if err != nil {
		l.t.Fatal(err)
	}
	receiver, err := listener.Accept()
	if err != nil {
		l.t.Fatal(err)
	}
	context.AfterFunc(l.ctx, func() { sender.Close(); receiver.Close() })
	l.group.Go(func() {
		for data, err := make([]byte, 1<<16), error(nil); err == nil; {
			_, err = sender.Write(data)
		}
	})
	l.group.Go(func() {
		for buffer := make([]byte, 1<<16); ; {
			n, err := receiver.Read(buffer)
			if err != nil {
				return
			}
			l.tcp.Add(int64(n))
			l.received[class].Add(int64(n) * frame / (frame - tcpHeaders))
		}
	})
}

// onBMv2 runs starve on a real switch, and returns the rates at the receiver in
// Mbit/s, and the bytes that the pipeline saw take a queue above its cap.
func onBMv2(t *testing.T, mode control.Mode) (rates [3]float64, overCap uint64, summary agent.Summary) {
	topology, err := config.Parse("bmv2.yaml", []byte(bmv2Topology))
	if err != nil {
		t.Fatal(err)
	}
	network := bmv2test.Start(t, topology)
	topology.Switches[0].P4Runtime = network.Switches["s1"].Address
	dial := []grpc.DialOption{network.DialOption()}
	a, err := agent.New(agent.Options{
		Topology: topology, Mode: mode, Proposer: propose.Starve(), DialOptions: dial, Log: zaptest.NewLogger(t, zaptest.Level(zap.WarnLevel)),
	})
	if err != nil {
		t.Fatal(err)
	}
	observer, err := p4rt.NewSession(p4rt.Options{Address: topology.Switches[0].P4Runtime, DeviceID: 1, DialOptions: dial, ReadOnly: true})
	if err != nil {
		t.Fatal(err)
	}

	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	traffic := &liveTraffic{t: t, from: network.Hosts["h1"], to: network.Hosts["h2"], ctx: ctx}
	defer traffic.group.Wait()
	defer stop()
	start := func(run func(context.Context) error, ready func() bool) {
		traffic.group.Go(func() {
			if err := run(ctx); err != nil {
				t.Error(err)
				stop()
			}
		})
		for ; !ready(); time.Sleep(10 * time.Millisecond) {
			if ctx.Err() != nil {
				t.Fatal("the switch never became ready")
			}
		}
	}
	start(a.Run, a.Ready)
	traffic.saturatingTCP(2)
	traffic.udp(0, 46, 3e6/8)
	traffic.udp(1, 34, 1.5e6/8)
	traffic.udp(2, 0, 6e6/8)

	time.Sleep(time.Second)
	begin := time.Now()
	for class := range rates {
		traffic.received[class].Store(0)
	}
	time.Sleep(8 * time.Second)
	for class := range rates {
		rates[class] = float64(traffic.received[class].Load()) * 8e-6 / time.Since(begin).Seconds()
	}
	summary = a.Summary()
	start(observer.Run, observer.Ready)
	counts, err := observer.ReadCounters(ctx, []string{"over_cap"}, []queue.ID{{Port: 2}, {Port: 2, Class: 1}})
	if err != nil || traffic.tcp.Load() == 0 {
		t.Fatalf("%d bytes of TCP; %v", traffic.tcp.Load(), err)
	}
	overCap = counts[0][0] + counts[0][1]
	t.Logf("%s: %.3f Mbit/s with %d B of TCP, %d B over a cap; %s", mode, rates, traffic.tcp.Load(), overCap, report.Outline(summary))
	return rates, overCap, summary
}

// What holds up the agent also holds up the senders and the switch, so a run
// that missed ticks may be tried again. One must pass in full.
func TestFloorsAndCapsHoldOnBMv2(t *testing.T) {
	for attempt := 1; ; attempt++ {
		rates, overCap, s := onBMv2(t, control.Certify)
		if rates[0] >= 0.95*2 && rates[1] >= 0.95*1.5 && rates[2] <= 1.05*4 && rates[2] >= 3 && overCap == 0 && s.Valid >= s.Ticks*80/100 {
			return
		}
		if attempt == 4 || s.Missed+s.Void["late"] == 0 {
			t.Fatalf("the rates at the receiver are %.2f Mbit/s, with %d B over a cap; %s", rates, overCap, report.Outline(s))
		}
	}
}

func TestFloorsAndCapsBreakOnBMv2WithoutTheOperator(t *testing.T) {
	if rates, overCap, _ := onBMv2(t, control.Direct); rates[0] > 0.5*2 || rates[2] < 1.05*4 || overCap == 0 {
		t.Errorf("the rates at the receiver are %.2f Mbit/s, with %d B over a cap", rates, overCap)
	}
}
