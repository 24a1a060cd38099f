package embedded

import (
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
)

var be = binary.BigEndian

// leaf reads one of voice's leaves over gNMI.
func (b *bench) leaf(name string) (uint64, error) {
	resp, err := b.gnmi.Get(b.Context(), &gnmi.GetRequest{Encoding: gnmi.Encoding_PROTO, Path: []*gnmi.Path{{Elem: []*gnmi.PathElem{
		{Name: "..."}, {Name: "queue", Key: map[string]string{"name": "voice"}}, {Name: "state"}, {Name: name},
	}}}})
	if err != nil {
		return 0, err
	}
	return resp.GetNotification()[0].GetUpdate()[0].GetVal().GetUintVal(), nil
}

func TestEverySourceTellsTheTruth(t *testing.T) {
	running(t, network, func(b *bench) {
		packets := b.packets()
		b.write(insert(entry("int_config", "set_int", []uint64{2}, 77, 10_000, cpuPort, 0, 1500)))
		time.Sleep(505 * time.Millisecond)
		ask(b.stream, kindProbe, voice, 0xabcd)
		got, s := packets(), b.stat(voice)
		if s.Depth < 40_000 || s.TailDropped.Bytes == 0 {
			b.Fatalf("the queue is not full: %+v", s)
		}
		want := []byte{0, 0, 0xab, 0xcd, 0, 2, 0, 1}
		for _, v := range []uint64{s.Depth, s.Admitted.Bytes, s.TailDropped.Bytes, s.Peak, 505e6} {
			want = be.AppendUint64(want, v)
		}
		if len(got) != 1 || !slices.Equal(got[0], want) {
			b.Errorf("probe: got %x, want %x", got, want)
		}
		for name, want := range map[string]uint64{
			"current-queue-len": s.Depth, "transmit-octets": s.Sent.Bytes, "dropped-octets": s.TailDropped.Bytes, "max-queue-len": s.Peak,
		} {
			b.near(name, must(b.leaf(name)), float64(want), 0)
		}

		b.lab.Do(func(n *dataplane.Network) { n.StopTraffic() })
		time.Sleep(time.Second)
		ask(b.stream, kindReport, voice, 0)
		ask(b.stream, kindReport, voice, 0) // too soon
		idle := intreport.QueueReport{
			Node: 77, IngressPort: cpuPort, EgressPort: 2, Time: 1505 * time.Millisecond, Admitted: s.Admitted.Bytes, TailDropped: s.TailDropped.Bytes,
		}
		// The first word holds the sequence number.
		if got, want := packets(), idle.Append(nil); len(got) != 1 || !slices.Equal(got[0][4:], want[4:]) {
			b.Errorf("report of an idle queue: got %x, want %x", got, want)
		}
	})
}

func TestPacketsCauseRationedReports(t *testing.T) {
	const wire = 5
	running(t, network, func(b *bench) {
		var sequence []uint32
		check(b.lab.SetCollector("s1", func(report []byte) { sequence = append(sequence, be.Uint32(report)&(1<<22-1)) }))
		second := func() (got []uint32) {
			time.Sleep(time.Second)
			b.lab.Do(func(*dataplane.Network) { got, sequence = sequence, nil })
			return got
		}
		b.write(
			insert(entry("int_config", "set_int", []uint64{2}, 1, 100_000, wire, 0, 1500)),
			insert(&p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{PacketReplicationEngineEntry: &p4v1.PacketReplicationEngineEntry{
				Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: &p4v1.CloneSessionEntry{
					SessionId: reportSession, Replicas: []*p4v1.Replica{{EgressPort: wire}},
				}},
			}}}),
		)
		if got := second(); len(got) > 0 {
			b.Errorf("%d reports left by a port that int_collector lacks", len(got))
		}
		b.write(insert(entry("int_collector", "send_udp", []uint64{wire}, 1, 2, 3, 4, 5)))
		if got := second(); len(got) != 20 || !slices.IsSorted(got) || got[19] != got[0]+19 {
			b.Errorf("got reports %v, want ten for each of two queues, in sequence", got)
		}
	})
}

func TestTelemetryFaults(t *testing.T) {
	for fault, want := range map[TelemetryFault][]uint32{
		Healthy: {1, 2, 3, 4, 5}, Stopped: nil, Repeated: {1, 1, 1, 1, 1}, Reordered: {2, 1, 4, 3},
	} {
		running(t, network, func(b *bench) {
			packets := b.packets()
			check(b.lab.SetFaults("s1", Faults{Telemetry: fault}))
			var tags, sent []uint32
			for tag := range uint64(5) {
				time.Sleep(16 * time.Millisecond) // ten packets of each class
				ask(b.stream, kindProbe, voice, tag+1)
				if n, err := b.leaf("transmit-pkts"); err == nil {
					sent = append(sent, uint32(n+5)/10)
				}
			}
			for _, p := range packets() {
				tags = append(tags, be.Uint32(p))
			}
			if !slices.Equal(tags, want) || !slices.Equal(sent, want) {
				b.Errorf("fault %d: probes %v and gNMI %v, want %v", fault, tags, sent, want)
			}
		})
	}
}

func TestWriteFaults(t *testing.T) {
	running(t, network, func(b *bench) {
		check(b.lab.SetFaults("s1", Faults{FailUpdate: func(i, n int) bool { return i >= n/2 }}))
		err := b.try(b.Context(), insert(weight(voice, 8, 8)), insert(weight(bulk, 8, 8)))
		if !slices.Equal(updateCodes(err), []codes.Code{codes.OK, codes.Internal}) || b.setting(voice).Weight != 1000 || b.setting(bulk).Weight == 1000 {
			b.Errorf("a batch that fails halfway: %v", err)
		}

		for kbps, c := range map[uint64]struct {
			Faults
			landsAtOnce bool
		}{16: {Faults{WriteDelay: time.Hour}, false}, 24: {Faults{ReplyDelay: time.Hour}, true}} {
			landed := func() bool { return b.setting(voice).Weight == int64(kbps)*queue.RateStep }
			check(b.lab.SetFaults("s1", c.Faults))
			ctx, cancel := context.WithTimeout(b.Context(), 100*time.Millisecond)
			b.wantCode("a write that hangs", b.try(ctx, modify(weight(voice, kbps, kbps))), codes.DeadlineExceeded)
			cancel()
			early := landed()
			check(b.lab.SetFaults("s1", Faults{}))
			time.Sleep(time.Millisecond)
			if early != c.landsAtOnce || !landed() {
				b.Errorf("%+v: landed %v while held and %v after", c.Faults, early, landed())
			}
		}
	})
}

func TestRestart(t *testing.T) {
	running(t, network, func(b *bench) {
		subscription := must(b.gnmi.Subscribe(b.Context()))
		check(subscription.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: &gnmi.SubscriptionList{
			Subscription: []*gnmi.Subscription{{Path: &gnmi.Path{}, Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: uint64(time.Hour)}},
		}}}))
		time.Sleep(time.Second)
		check(b.lab.Restart("s1"))
		_, err := b.stream.Recv()
		b.wantCode("the P4Runtime stream", err, codes.Unavailable)
		for err = nil; err == nil; {
			_, err = subscription.Recv()
		}
		b.wantCode("the gNMI stream", err, codes.Unavailable)

		time.Sleep(time.Second)
		if s := b.stat(voice); s.Depth > 0 || s.Sent.Bytes > 0 || b.lab.Configured() {
			b.Errorf("the switch kept %+v", s)
		}
		must(b.bid(b.Context(), "", 1).Recv())
		b.wantCode("a write", b.try(b.Context()), codes.FailedPrecondition)
	})
}
