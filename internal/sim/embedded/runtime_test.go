package embedded

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
)

func TestArbitration(t *testing.T) {
	running(t, network, func(b *bench) {
		hears := func(who string, s p4v1.P4Runtime_StreamChannelClient, code codes.Code, primary uint64) {
			a := must(s.Recv()).GetArbitration()
			if codes.Code(a.GetStatus().GetCode()) != code || a.GetElectionId().GetLow() != primary {
				b.Errorf("%s heard %v, want %v with primary %d", who, a, code, primary)
			}
		}
		_, err := b.bid(b.Context(), "", 1).Recv()
		b.wantCode("an id in use", err, codes.InvalidArgument)

		hears("another role", b.bid(b.Context(), "routing", 9), codes.OK, 9)
		b.wantCode("a write beside another role", b.try(b.Context()), codes.OK)

		ctx, leave := context.WithCancel(b.Context())
		hears("the higher id", b.bid(ctx, "", 2), codes.OK, 2)
		hears("the lower id", b.stream, codes.AlreadyExists, 2)
		b.wantCode("a backup's write", b.try(b.Context()), codes.PermissionDenied)
		b.wantCode("a backup's push", b.push(2), codes.PermissionDenied)
		ask(b.stream, kindProbe, voice, 0) // unanswered, or the next message would be a packet
		synctest.Wait()

		leave()
		hears("the one left", b.stream, codes.OK, 1)
		b.wantCode("its write", b.try(b.Context()), codes.OK)
	})
}

func TestPushKeepsItsCookieAndEmptiesTheSwitch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, network)
		get := func(device uint64) (*p4v1.ForwardingPipelineConfig, error) {
			resp, err := b.p4.GetForwardingPipelineConfig(t.Context(), &p4v1.GetForwardingPipelineConfigRequest{
				DeviceId: device, ResponseType: p4v1.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE,
			})
			return resp.GetConfig(), err
		}
		_, err := get(1)
		b.wantCode("reading no pipeline", err, codes.FailedPrecondition)
		b.wantCode("writing to no pipeline", b.try(t.Context()), codes.FailedPrecondition)

		check(b.push(7))
		initial := b.setting(voice)
		b.write(insert(weight(voice, 1, 2)), modify(meter("shed_meter", voice, limit(1, 2))))
		check(b.push(8))
		if c := must(get(1)); c.GetCookie().GetCookie() != 8 || string(c.GetP4DeviceConfig()) != "program" || c.GetP4Info() != nil {
			t.Errorf("got %v", c)
		}
		if got := b.setting(voice); got != initial || len(b.read(weight(voice, 0, 0))) > 0 {
			t.Errorf("a push left %+v", got)
		}
		_, err = get(2)
		b.wantCode("another device", err, codes.NotFound)
	})
}

func TestWeightsShareTheLink(t *testing.T) {
	running(t, network, func(b *bench) {
		b.write(insert(weight(voice, 2000, 10000)), insert(weight(bulk, 6000, 6000)))
		time.Sleep(time.Second)
		b.near("bulk, at its ceiling", b.stat(bulk).Sent.Bytes, 750_000, 6000)
		b.near("voice, with the rest", b.stat(voice).Sent.Bytes, 500_000, 6000)

		b.write(remove(weight(bulk, 0, 0)))
		if got := b.setting(bulk); got.Weight != 625_000 || got.Ceiling != 1_250_000 {
			b.Errorf("a deleted entry left %+v, want hold-safe", got)
		}
	})
}

func TestBatchesAreNotAtomic(t *testing.T) {
	running(t, network, func(b *bench) {
		err := b.try(b.Context(), modify(weight(voice, 1, 1)), insert(weight(bulk, 8, 8)), insert(weight(bulk, 9, 9)))
		b.wantCode("the batch", err, codes.Unknown)
		if got, want := updateCodes(err), []codes.Code{codes.NotFound, codes.OK, codes.AlreadyExists}; !slices.Equal(got, want) {
			b.Errorf("updates ended %v, want %v", got, want)
		}
		if got := b.setting(bulk).Weight; got != 1000 {
			b.Errorf("weight %d, want the accepted update's", got)
		}
	})
}

func TestMeters(t *testing.T) {
	// Each case runs for a second, in which 1.25 MB are offered.
	for name, c := range map[string]struct {
		config  *p4v1.MeterConfig
		rewrite bool
		want    float64
	}{
		"unset":              {nil, false, 1_250_000},
		"all -1":             {limit(-1, -1), false, 1_250_000},
		"written once":       {limit(250_000, 6000), false, 256_000},
		"refilled each tick": {limit(250_000, 6000), true, 500_000},
		"zero":               {limit(0, 0), false, 0},
		"burst too small":    {limit(250_000, 999), false, 0},
	} {
		t.Run(name, func(t *testing.T) {
			running(t, network, func(b *bench) {
				for tick := range 50 {
					if tick == 0 || c.rewrite {
						b.write(modify(meter("contract_meter", voice, c.config)))
					}
					time.Sleep(20 * time.Millisecond)
				}
				admitted := b.counter("admitted", voice)
				b.near("admitted", admitted, c.want, 2000)
				b.near("offered less shed", b.counter("offered", voice)-b.counter("shed", voice), float64(admitted), 0)
			})
		})
	}
}

func TestTofinoLeavesWeightsToTheAdapterAndRoundsMeters(t *testing.T) {
	running(t, strings.Replace(network, "silence: 1h", "target: tofino", 1), func(b *bench) {
		before := b.setting(voice).Weight
		b.write(insert(weight(voice, 8, 16)), modify(meter("shed_meter", voice, limit(1_000_124, 100_124))))
		time.Sleep(time.Second)
		// 8000 kbit/s and 800 kbit fit the meter's bits; the odd bytes are lost.
		got := b.setting(voice)
		if got.Weight != before || got.Shed.Limit != (queue.Bucket{Rate: 1_000_000, Burst: 100_000}) {
			b.Errorf("got %+v", got)
		}
		if c := b.read(meter("shed_meter", voice, nil))[0].GetMeterEntry().GetConfig(); c.GetPir() != 1_000_000 {
			b.Errorf("read back %v", c)
		}
	})
}

func TestNewRefusesWhatItCannotRun(t *testing.T) {
	for want, text := range map[string]string{
		"million packets a second": strings.ReplaceAll(network, "10Mbit", "100Gbit"),
		"t.yaml:15: read capture":  network + "  - {class: bulk, from: h1, to: h2, file: absent.pcap}\n",
	} {
		_, err := New(dataplane.Spec{Topology: must(config.Parse("t.yaml", []byte(text)))})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// BenchmarkWrite is one tick's batch for 64 ports of 8 classes: a weight and a meter each.
func BenchmarkWrite(tb *testing.B) {
	text := "version: 1\nswitches: {s1: {}}\nclasses:\n  rest: {default: true, envelope: {rate: 1Mbit, burst: 3kB}}\n"
	for class := range 7 {
		text += fmt.Sprintf("  c%d: {dscp: [%d], envelope: {rate: 1Mbit, burst: 3kB}}\n", class, class+1)
	}
	text += "links:\n"
	var inserts, batch []*p4v1.Update
	for port := 1; port <= 64; port++ {
		text += fmt.Sprintf("  - {from: \"s1:%d\", to: h%[1]d, rate: 10Mbit}\n", port)
		for class := range 8 {
			id := queue.ID{Port: port, Class: class}
			inserts = append(inserts, insert(weight(id, 1000, 2000)))
			batch = append(batch, modify(weight(id, 1000, 2000)), modify(meter("shed_meter", id, limit(1000, 3000))))
		}
	}
	b := newBench(tb, text)
	check(b.push(1))
	b.write(inserts...)
	for tb.Loop() {
		b.write(batch...)
	}
}
