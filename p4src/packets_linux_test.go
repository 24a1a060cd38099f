package p4src_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"go.uber.org/zap/zaptest"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// These tests send real frames through BMv2. They wait for what they expect,
// and judge rates by the switch's own clock, so that load does not matter.

const line = `version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], envelope: {rate: 1Mbit, burst: 3kB}}
  bulk:  {default: true, shed: 100%, envelope: {rate: 12Mbit, burst: 45kB}}
switches:
  s1: {target: bmv2}
  s2: {target: bmv2}
  s3: {target: bmv2}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
  - {from: "s1:3", to: "s2:1", rate: 10Mbit}
  - {from: "s2:2", to: h3, rate: 10Mbit}
  - {from: "s2:3", to: "s3:1", rate: 10Mbit}
  - {from: "s3:2", to: h4, rate: 10Mbit}
`

const (
	patience = 20 * time.Second
	ef       = 46
	intPort  = 0x7034
	// Where IPv4 starts in a frame, and its payload.
	ipAt, payloadAt = 14, 34
)

var bulk2 = queue.ID{Port: 2, Class: 1}

// rig is the line with no meters, and with queues that never drain or fill.
type rig struct {
	*testing.T
	net      *bmv2test.Network
	h1       *bmv2test.Host
	in       *bmv2test.Tap
	sessions map[string]*p4rt.Session
	reports  map[string]chan []byte
}

func newRig(t *testing.T, edit func(name string, s *p4rt.Setup)) *rig {
	return newRigOf(t, line, bmv2test.Fixed, edit)
}

func newRigOf(t *testing.T, text string, hosts bmv2test.HostKind, edit func(name string, s *p4rt.Setup)) *rig {
	t.Parallel()
	topology, err := config.Parse("line.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{T: t, net: bmv2test.StartWith(t, topology, hosts), sessions: map[string]*p4rt.Session{}, reports: map[string]chan []byte{}}
	r.h1, r.in = r.net.Hosts["h1"], r.tap("h1")
	for _, sw := range topology.Switches {
		s := setup.Of(topology, sw, plan.Switch(topology, sw))
		s.INT = nil
		for i, p := range sw.Ports {
			s.Ports[i] = p4rt.Port{Number: p.Number, INTPeer: p.Peer.Port != 0}
		}
		for i, q := range s.Queues {
			s.Queues[i] = p4rt.Queue{ID: q.ID, Virtual: true, Buffer: math.MaxUint32}
		}
		if edit != nil {
			edit(sw.Name, &s)
		}
		reports := make(chan []byte, 1<<16)
		session, err := p4rt.NewSession(p4rt.Options{
			Address: r.net.Switches[sw.Name].Address, DeviceID: sw.DeviceID, DialOptions: []grpc.DialOption{r.net.DialOption()},
			Setup: s, Log: zaptest.NewLogger(t), OnReport: func(b []byte) { offer(reports, b) },
		})
		r.check(err)
		r.sessions[sw.Name], r.reports[sw.Name] = session, reports
		r.background(session.Run)
	}
	for _, s := range r.sessions {
		for start := time.Now(); !s.Ready(); time.Sleep(10 * time.Millisecond) {
			if time.Since(start) > patience {
				t.Fatal("a switch did not become ready")
			}
		}
	}
	return r
}

func offer[T any](c chan T, v T) {
	select {
	case c <- v:
	default:
	}
}

func next[T any](r *rig, c chan T) (v T) {
	r.Helper()
	select {
	case v = <-c:
	case <-time.After(patience):
		r.Fatal("the switch is silent")
	}
	return v
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) background(run func(context.Context) error) {
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := run(r.Context()); err != nil {
			r.Error(err)
		}
	})
	r.Cleanup(wg.Wait)
}

func (r *rig) tap(host string) *bmv2test.Tap { return r.net.Hosts[host].Tap(bmv2test.HostInterface) }

func (r *rig) datagram(to string, size int, edits ...func(*layers.IPv4, *layers.UDP)) []byte {
	return r.h1.Datagram(r.net.Hosts[to], size, edits...)
}

// expect reads the next frame, which must be what was sent, some hops on.
func (r *rig) expect(out *bmv2test.Tap, sent []byte, hops uint8) {
	r.Helper()
	ip := gopacket.NewPacket(sent[ipAt:], layers.LayerTypeIPv4, gopacket.Default).NetworkLayer().(*layers.IPv4)
	ip.TTL -= hops
	want := gopacket.NewSerializeBuffer()
	r.check(gopacket.SerializeLayers(want, gopacket.SerializeOptions{ComputeChecksums: true}, ip, gopacket.Payload(ip.Payload)))
	if got := out.Receive(patience); len(got) != len(sent) || !bytes.HasPrefix(got[ipAt:], want.Bytes()) {
		r.Fatalf("received\n%.120x (%d bytes), want the packet\n%.120x (%d bytes)", got, len(got), want.Bytes(), len(want.Bytes()))
	}
}

func (r *rig) probe(id queue.ID) chan telemetry.Sample {
	samples := make(chan telemetry.Sample, 1<<12)
	r.background(func(ctx context.Context) error {
		return r.sessions["s1"].Probes([]queue.ID{id}, 10*time.Millisecond).Run(ctx, func(batch []telemetry.Sample) { offer(samples, batch[0]) })
	})
	return samples
}

// until returns the first sample that meets a condition.
func (r *rig) until(samples chan telemetry.Sample, done func(telemetry.Sample) bool) telemetry.Sample {
	r.Helper()
	for start := time.Now(); ; {
		if s := next(r, samples); done(s) {
			return s
		} else if time.Since(start) > patience {
			r.Fatalf("the queue stays at %+v", s)
		}
	}
}

func TestForwarding(t *testing.T) {
	r := newRig(t, nil)
	out := r.tap("h2")
	damaged, ipv6 := r.datagram("h2", 100), r.datagram("h2", 100)
	damaged[ipAt+10]++
	ipv6[12], ipv6[13] = 0x86, 0xDD
	for _, doomed := range [][]byte{
		damaged, ipv6, r.datagram("h2", 100)[:ipAt+10],
		r.datagram("h2", 100, func(ip *layers.IPv4, _ *layers.UDP) { ip.TTL = 1 }),
		r.datagram("h2", 100, func(ip *layers.IPv4, _ *layers.UDP) { ip.DstIP = net.IP{192, 0, 2, 1} }),
	} {
		r.in.Send(doomed)
	}
	for _, frame := range [][]byte{
		r.datagram("h2", 42), r.datagram("h2", 1514, bmv2test.Marked(ef, 1)),
		r.datagram("h2", 200, func(ip *layers.IPv4, _ *layers.UDP) { ip.Flags = layers.IPv4MoreFragments }),
		r.datagram("h2", 200, func(ip *layers.IPv4, _ *layers.UDP) {
			ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}),
		r.datagram("h2", 200, looksLikeINT),
	} {
		r.in.Send(frame)
		r.expect(out, frame, 1)
	}
}

func looksLikeINT(_ *layers.IPv4, udp *layers.UDP) {
	udp.DstPort = intPort
	copy(udp.Payload, []byte{0x18, 6, 0, 6, 0x20, 0, 3, 7, 0xD0, 0})
}

func TestVirtualQueue(t *testing.T) {
	r := newRig(t, func(_ string, s *p4rt.Setup) { s.Queues[1].Buffer, s.Queues[1].Cap = 100_000, 60_000 })
	samples, out := r.probe(bulk2), r.tap("h2")
	frame := r.datagram("h2", 1000)
	for i := range 120 {
		if r.in.Send(frame); i < 100 {
			r.expect(out, frame, 1)
		}
	}
	full := r.until(samples, func(s telemetry.Sample) bool { return s.Admitted == 120_000 })
	totals, err := r.sessions["s1"].ReadCounters(t.Context(), []string{"tail_dropped", "over_cap"}, []queue.ID{bulk2})
	r.check(err)
	if full.Depth != 100_000 || full.Dropped != 20_000 || full.Sent != 0 || totals[0][0] != 20_000 || totals[1][0] != 40_000 {
		t.Errorf("the full queue reads %+v, with counters %v", full, totals)
	}
	if out.Receive(50*time.Millisecond) != nil {
		t.Error("a packet beyond the buffer was forwarded")
	}

	const rate = 37 * queue.RateStep // a fraction of a byte each millisecond
	drain := func(weight int64) {
		r.check(r.sessions["s1"].Apply(t.Context(), []p4rt.Change{{Queue: bulk2, Setting: queue.Setting{Weight: weight}}}, make([]p4rt.Outcome, 1)))
	}
	drain(rate)
	from := r.until(samples, func(s telemetry.Sample) bool { return s.Sent > 0 })
	to := r.until(samples, func(s telemetry.Sample) bool { drain(rate); return s.Stamp-from.Stamp > time.Second/2 })
	if got, want := float64(to.Sent-from.Sent), rate*(to.Stamp-from.Stamp).Seconds(); math.Abs(got-want) > 1 {
		t.Errorf("the queue sent %v bytes, want %v", got, want)
	}
	drain(1_000_000 * queue.RateStep)
	if empty := r.until(samples, func(s telemetry.Sample) bool { return s.Depth == 0 }); empty.Sent != 100_000 || empty.Reset {
		t.Errorf("the drained queue reads %+v", empty)
	}
}

func TestMeterRate(t *testing.T) {
	const rate, burst, size = 20_000, 10_000, 500
	r := newRig(t, func(_ string, s *p4rt.Setup) {
		s.Queues[1].HoldSafe.Contract = queue.Meter{Set: true, Limit: queue.Bucket{Rate: rate, Burst: burst}}
	})
	samples, frame := r.probe(bulk2), r.datagram("h2", size)
	from := next(r, samples)
	// The time after the last packet and any long stall earn tokens that go unused.
	to := r.until(samples, func(s telemetry.Sample) bool {
		for range 5 {
			r.in.Send(frame)
		}
		return s.Stamp-from.Stamp > time.Second
	})
	if most := burst + rate*(to.Stamp-from.Stamp).Seconds(); float64(to.Admitted) > most || to.Admitted < burst+rate/4 {
		t.Errorf("the meter admitted %d bytes, want nearly %.0f", to.Admitted, most)
	}
}

func TestMarkedPacketsArriveAndJoinTheQueue(t *testing.T) {
	r := newRig(t, func(_ string, s *p4rt.Setup) {
		s.Queues[1].HoldSafe.Contract = queue.Meter{Set: true, Limit: queue.Bucket{Burst: 4000}, Mark: queue.Bucket{Burst: 1000}}
	})
	out := r.tap("h2")
	for _, ecn := range [][2]uint8{{2, 2}, {2, 3}, {0, 0}, {1, 3}} {
		r.in.Send(r.datagram("h2", 1000, bmv2test.Marked(0, ecn[0])))
		r.expect(out, r.datagram("h2", 1000, bmv2test.Marked(0, ecn[1])), 1)
	}
	if s := next(r, r.probe(bulk2)); s.Depth != 4000 {
		t.Errorf("the backlog is %d, want 4000", s.Depth)
	}
}

// withINT turns INT on everywhere.
func withINT(interval time.Duration) func(string, *p4rt.Setup) {
	return func(name string, s *p4rt.Setup) {
		s.INT = &p4rt.INT{Node: uint32(name[1] - '0'), Interval: interval, MTU: 1500}
	}
}

func (r *rig) decode(report []byte) *intreport.Datagram {
	r.Helper()
	decoder := intreport.Decoder{Marking: intreport.Marking{UDPPort: intPort}}
	d, err := decoder.Decode(report)
	if err != nil || d.Version != 2 || len(d.Readings) == 0 {
		r.Fatalf("report %x: %+v, %v", report, d, err)
	}
	return d
}

func TestHopData(t *testing.T) {
	const interval = 20 * time.Millisecond
	r := newRig(t, withINT(interval))
	out, first, second := r.tap("h4"), r.net.Tap("s2-eth1"), r.net.Tap("s3-eth1")
	// send returns the frame as the two links between the switches carry it.
	send := func(size int) ([]byte, []byte) {
		time.Sleep(2 * interval)
		frame := r.datagram("h4", size, bmv2test.Marked(ef, 0))
		r.in.Send(frame)
		r.expect(out, frame, 3)
		return first.Receive(patience), second.Receive(patience)
	}

	_, frame := send(300)
	want := []byte{
		0x70, 0x34, 0x70, 0x34, 0x01, 0x3A, 0, 0, // UDP: 8 + 4 + 12 + 24 + 266 bytes
		0x18, 9, 0, 17, // shim: INT-MD, original protocol kept, 9 words
		0x20, 0, 3, 6, 0xD0, 0, 0, 0, 0, 0, 0, 0, // version 2, 3 words a hop, 6 hops left
		0, 0, 0, 2, 0, 1, 0, 3, 0, 0, 0x01, 0x2C, // s2, from port 1 to 3, queue 0 holding 300
		0, 0, 0, 1, 0, 1, 0, 3, 0, 0, 0x01, 0x2C, // s1
	}
	if len(frame) != 348 || !bytes.HasPrefix(frame[payloadAt:], want) {
		t.Fatalf("after two hops the frame is\n%x, want the headers\n%x", frame[payloadAt:], want)
	}
	var hops []intreport.Reading
	for start := time.Now(); len(hops) < 2 && time.Since(start) < patience; {
		hops = r.decode(next(r, r.reports["s3"])).Readings
	}
	if !slices.EqualFunc(hops, [][2]uint32{{3, 2}, {2, 3}, {1, 3}}, func(h intreport.Reading, want [2]uint32) bool {
		return h.Node == want[0] && h.EgressPort == want[1] && h.Occupancy == 300 && h.Upstream == (h.Node != 3)
	}) {
		t.Errorf("the last switch reports %+v", hops)
	}

	if a, b := send(1514 - 36); len(a) != 1514 || len(b) != 1514 || b[payloadAt+12] != 0x22 {
		t.Errorf("with room for one hop, the links carry %d and %d bytes, and the header starts %#x", len(a), len(b), b[payloadAt+12])
	}
	if a, b := send(1514 - 35); len(a) != 1514-35 || len(b) != len(a) {
		t.Errorf("with no room, the links carry %d and %d bytes", len(a), len(b))
	}

	// A host can't pass its own bytes off as a switch's.
	r.in.Send(r.datagram("h4", 200, looksLikeINT))
	send(100)
}

func TestReportsAreRationedAndCoverIdleQueues(t *testing.T) {
	const interval = 50 * time.Millisecond
	r := newRig(t, withINT(interval))
	frame := r.datagram("h2", 100)
	last, counts := map[queue.ID]intreport.Reading{}, map[queue.ID]int{}
	for sequence := uint32(0); counts[queue.ID{Port: 3}] < 10; sequence++ {
		for range 10 {
			r.in.Send(frame)
		}
		d := r.decode(next(r, r.reports["s1"]))
		now := d.Readings[0]
		id := queue.ID{Port: int(now.EgressPort), Class: int(now.Queue)}
		if id.Port == 1 { // h2 answers that nobody listens
			continue
		}
		if d.Sequence != sequence || d.Node != 1 || uint64(now.Occupancy) != now.Admitted || id != bulk2 && now.Admitted > 0 {
			t.Fatalf("report %d is %+v", sequence, d)
		}
		if before, ok := last[id]; ok && time.Duration(now.IngressTime-before.IngressTime) < interval/2 {
			t.Fatalf("%v was reported at %d ns and %d ns", id, before.IngressTime, now.IngressTime)
		}
		last[id] = now
		counts[id]++
	}
	if len(last) != 4 || last[bulk2].Occupancy == 0 {
		t.Errorf("the last reports are %+v", last)
	}
}

func TestReportsReachAUDPCollector(t *testing.T) {
	var h2 netip.AddrPort
	r := newRig(t, func(name string, s *p4rt.Setup) {
		if name == "s1" {
			route := s.Routes[1]
			h2 = netip.AddrPortFrom(route.Prefix.Addr(), 32766)
			s.INT = &p4rt.INT{Node: 1, Interval: 100 * time.Millisecond, MTU: 1500, Collector: &p4rt.Collector{
				Port: route.Port, SrcMAC: [6]byte{2, 0, 0, 0, 0, 99}, DstMAC: route.MAC, Src: s.Routes[0].Prefix.Addr(), Dst: h2,
			}}
		}
	})
	var conn *net.UDPConn
	r.check(r.net.Hosts["h2"].Do(func() (err error) {
		conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(h2))
		return err
	}))
	defer conn.Close()
	r.check(conn.SetDeadline(time.Now().Add(patience)))
	for report := make([]byte, 2000); ; {
		n, err := conn.Read(report)
		r.check(err)
		d := r.decode(report[:n])
		if d.Readings[0].EgressPort == 1 { // h2 said that nobody listened yet, and that port has no queue
			continue
		}
		if d.Node != 1 || !d.Readings[0].Fields.Has(intreport.HasOccupancy|intreport.HasTotals) {
			t.Errorf("the report is %+v", d)
		}
		return
	}
}

func TestTCPCrossesINT(t *testing.T) {
	r := newRig(t, withINT(5*time.Millisecond))
	h3 := r.net.Hosts["h3"]
	var listener net.Listener
	r.check(h3.Do(func() (err error) {
		listener, err = net.Listen("tcp4", netip.AddrPortFrom(h3.IP, 0).String())
		return err
	}))
	defer listener.Close()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	client, err := r.h1.Dial(ctx, listener.Addr().String())
	r.check(err)
	defer client.Close()
	server, err := listener.Accept()
	r.check(err)
	defer server.Close()

	var sent []byte
	for i := range uint32(100_000) {
		sent = binary.BigEndian.AppendUint32(sent, i)
	}
	go func() {
		_, _ = client.Write(sent) // The reader notices a failure.
		client.Close()
	}()
	r.check(server.SetDeadline(time.Now().Add(patience)))
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("received %d of %d bytes: %v", len(got), len(sent), err)
	}
}
