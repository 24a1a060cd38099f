package telemetry

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/queue"
)

var intQueues = []queue.ID{{Port: 3}, {Port: 3, Class: 1}}

func mustINT(t testing.TB, opts INTOptions) *INT {
	opts.Node, opts.Queues, opts.DepthUnit = 1, intQueues, max(opts.DepthUnit, 1)
	c, err := NewINT(opts)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// inBubble runs a collector, and gives test a function that feeds it a report
// about port 3 of its switch.
func inBubble(t *testing.T, opts INTOptions, test func(t *testing.T, c *INT, r *running, feed func(intreport.QueueReport))) {
	synctest.Test(t, func(t *testing.T) {
		c := mustINT(t, opts)
		r := run(t, c)
		synctest.Wait()
		test(t, c, r, func(report intreport.QueueReport) {
			report.Node, report.EgressPort = 1, 3
			c.Feed(report.Append(nil))
		})
	})
}

func bigEndian(words ...uint32) []byte {
	b, _ := binary.Append(nil, binary.BigEndian, words)
	return b
}

func TestINTQuantities(t *testing.T) {
	for _, test := range []struct {
		unit   uint64
		report intreport.QueueReport
		want   Sample
	}{
		{1, intreport.QueueReport{Depth: 30, Admitted: 100, TailDropped: 20},
			Sample{Fields: Depth | Admitted | Dropped | Sent, Depth: 30, Admitted: 100, Dropped: 20, Sent: 50}},
		{80, intreport.QueueReport{Depth: 1, Admitted: 100}, Sample{Fields: Depth | Admitted, Depth: 80, Admitted: 100}},
		{1, intreport.QueueReport{Depth: 101, Admitted: 100}, Sample{Fields: Depth | Admitted, Depth: 101, Admitted: 100}},
		{1, intreport.QueueReport{DepthUnknown: true, Admitted: 100}, Sample{Fields: Admitted, Admitted: 100}},
		{1, intreport.QueueReport{Depth: 1 << 30, Admitted: 1 << 31}, Sample{Fields: Admitted, Admitted: 1 << 31}},
	} {
		inBubble(t, INTOptions{DepthUnit: test.unit, QueueIDs: []uint8{7, 5}}, func(t *testing.T, _ *INT, r *running, feed func(intreport.QueueReport)) {
			test.report.Queue, test.report.Time = 5, time.Hour
			feed(test.report)
			want := test.want
			want.Queue, want.Source, want.Stamp = intQueues[1], "int", time.Hour
			want.Earliest, want.Latest = time.Now().Add(-21*ms), time.Now()
			if got := r.after(0); len(got) != 1 || got[0] != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		})
	}
}

func TestINTLossAndOrder(t *testing.T) {
	inBubble(t, INTOptions{}, func(t *testing.T, c *INT, r *running, feed func(intreport.QueueReport)) {
		// The numbers wrap. 2 and 4 are lost, 3 and 5 come late, and 6 twice.
		// Only 3 is about the second queue, so it is still news.
		time.Sleep(ms)
		for _, n := range []uint32{0, 1, 6, 3, 5, 6, 7} {
			report := intreport.QueueReport{Sequence: 1<<22 - 3 + n, Time: time.Second + time.Duration(n), Admitted: uint64(n)}
			if n == 3 {
				report.Queue = 1
			}
			feed(report)
		}
		feed(intreport.QueueReport{Sequence: 5, Queue: 2, Time: time.Second + 8})
		c.Feed([]byte("GET / HTTP/1.1"))
		c.Feed(nil)
		c.Feed((&intreport.QueueReport{Node: 2, EgressPort: 3, Sequence: 999}).Append(nil))
		var got []uint64
		for _, s := range r.after(0) {
			got = append(got, s.Admitted)
		}
		want := Stats{Samples: 5, Lost: 2, OutOfOrder: 1, Repeated: 1, Malformed: 2, Unmatched: 2}
		if fmt.Sprint(got) != "[0 1 6 3 7]" || c.Stats() != want {
			t.Errorf("got %v, %+v", got, c.Stats())
		}
	})
}

// dated returns a report whose bytes sent are the true time of its reading.
func dated(sequence int, stamp time.Duration, read time.Time) intreport.QueueReport {
	return intreport.QueueReport{Sequence: uint32(sequence), Time: stamp, Admitted: uint64(read.UnixNano())}
}

func TestINTDatesDelayedReports(t *testing.T) {
	inBubble(t, INTOptions{}, func(t *testing.T, c *INT, r *running, feed func(intreport.QueueReport)) {
		start, random := time.Now(), rand.New(rand.NewPCG(3, 4))
		for i := range 1000 {
			read, delay := time.Now(), time.Duration(random.Int64N(int64(15*ms)))
			if i%4 == 3 {
				delay /= 20
			}
			time.AfterFunc(delay, func() { feed(dated(i, time.Hour+read.Sub(start), read)) })
			time.Sleep(5 * ms)
			if i == 20 {
				checkDates(t, r.after(0), 22*ms)
			}
		}
		checkDates(t, r.after(time.Second), 2*ms)
		if s := c.Stats(); s.OutOfOrder == 0 || s.Samples+s.OutOfOrder != 1000 || s.Lost+s.Resets+s.ClockSteps != 0 {
			t.Errorf("%+v", s)
		}
	})
}

func TestINTDropsStaleReportsHoweverLongTheyLast(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	opts := INTOptions{Interval: 10 * ms, MaxAge: 100 * ms, Log: zap.New(core)}
	inBubble(t, opts, func(t *testing.T, c *INT, r *running, feed func(intreport.QueueReport)) {
		start := time.Now()
		for i := range 3000 {
			read := time.Now().Add(-time.Duration(min(i, 250)) * 2 * ms)
			feed(dated(i, time.Hour+read.Sub(start), read))
			time.Sleep(10 * ms)
		}
		checkDates(t, r.after(0), 22*ms)
		if s := c.Stats(); s.Samples != 50 || s.Stale != 2950 || s.Silences != 1 {
			t.Errorf("%+v", s)
		}
		if !strings.Contains(fmt.Sprint(logs.All()[0].ContextMap()), "too old") {
			t.Errorf("logged %v", logs.All())
		}
	})
}

func TestINTFollowsARestart(t *testing.T) {
	for name, after := range map[string]struct {
		sequence int
		clock    time.Duration
	}{
		"reboot": {-100, -time.Hour}, "pipeline reloaded": {-100, 0}, "clock set back": {0, -time.Minute},
		"clock set forward": {0, time.Minute}, "reboot that looks like loss": {1 << 20, -time.Hour},
	} {
		inBubble(t, INTOptions{}, func(t *testing.T, c *INT, r *running, feed func(intreport.QueueReport)) {
			start := time.Now()
			for i := range 200 {
				sequence, stamp := i, time.Hour+time.Since(start)
				if i >= 100 {
					sequence, stamp = sequence+after.sequence, stamp+after.clock
				}
				feed(dated(sequence, stamp, time.Now()))
				time.Sleep(10 * ms)
			}
			samples := r.after(0)
			checkDates(t, samples, 22*ms)
			if len(samples) < 198 || resets(samples) != 1 || c.Stats().ClockSteps != 1 {
				t.Errorf("%s: %+v", name, c.Stats())
			}
		})
	}
}

func TestINTShortTimesWrap(t *testing.T) {
	inBubble(t, INTOptions{DepthUnit: 80}, func(t *testing.T, c *INT, r *running, _ func(intreport.QueueReport)) {
		start := time.Now()
		for i, pause := range []time.Duration{0, time.Second, 3 * time.Second, 294 * ms, 2 * ms, time.Minute} {
			time.Sleep(pause)
			// Version 0.5, about a packet that waited 3 ms behind 10 cells.
			left := uint32(time.Since(start))
			c.Feed(bigEndian(0x02400000, uint32(i), left-uint32(3*ms), 1, 0x00010003, 10, left))
			got := r.after(0)
			if len(got) != 1 || got[0].Depth != 800 || got[0].Fields != Depth || got[0].Reset {
				t.Fatalf("report %d: %+v, %+v", i, got, c.Stats())
			}
			if age := got[0].Latest.Sub(got[0].Earliest); i > 0 && age != 4*ms {
				t.Errorf("report %d is dated %v back, want the wait and the transit", i, age)
			}
		}
	})
}

func TestINTUpstreamHopsNeedAStatedAge(t *testing.T) {
	// Switch 2 quotes a packet that switch 1 sent from port 3 behind 500 bytes.
	report := bigEndian(0x20000001, 2, 0x040e0020, 0x45000054, 0x4000, 0x40110000, 1, 2, 0x70347034, 0x00400000,
		0x18060006, 0x20000307, 0xd0000000, 0, 1, 0x00010003, 500)
	for age, want := range map[time.Duration]Stats{0: {Unusable: 3}, 15 * ms: {Samples: 2, Repeated: 1}} {
		inBubble(t, INTOptions{UndatedAge: age}, func(t *testing.T, c *INT, r *running, _ func(intreport.QueueReport)) {
			for range 3 {
				c.Feed(report)
				for _, s := range r.after(10 * ms) {
					if s.Depth != 500 || s.Source != "int-undated" || s.Latest.Sub(s.Earliest) != age {
						t.Errorf("got %+v", s)
					}
				}
			}
			if c.Stats() != want {
				t.Errorf("got %+v, want %+v", c.Stats(), want)
			}
		})
	}
}

func TestINTSilenceGivesNoSample(t *testing.T) {
	inBubble(t, INTOptions{Interval: 10 * ms}, func(t *testing.T, c *INT, r *running, _ func(intreport.QueueReport)) {
		if got := r.after(time.Minute); len(got) != 0 || c.Stats().Silences != 1 {
			t.Errorf("got %v, %+v", got, c.Stats())
		}
	})
}

func TestINTSocket(t *testing.T) {
	for from, want := range map[string]Stats{"127.0.0.1": {Malformed: 1, Samples: 1}, "127.0.0.2": {Unmatched: 2}} {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		for _, datagram := range [][]byte{{0x20}, (&intreport.QueueReport{Node: 1, EgressPort: 3}).Append(nil)} {
			if _, err := conn.WriteTo(datagram, conn.LocalAddr()); err != nil {
				t.Fatal(err)
			}
		}
		c := mustINT(t, INTOptions{Conn: conn, From: netip.MustParseAddr(from)})
		ctx, stop := context.WithTimeout(t.Context(), 10*time.Second)
		go func() {
			defer stop()
			for c.Stats() != want && ctx.Err() == nil {
				time.Sleep(ms)
			}
		}()
		if err := c.Run(ctx, func([]Sample) {}); err != nil || c.Stats() != want {
			t.Errorf("from %s: %v, %+v", from, err, c.Stats())
		}
		_ = conn.Close()
		if err := c.Run(t.Context(), func([]Sample) {}); !errors.Is(err, net.ErrClosed) {
			t.Errorf("on a closed socket: %v", err)
		}
	}
}

func TestNewINTRefuses(t *testing.T) {
	for want, opts := range map[string]INTOptions{
		"depth unit":    {Queues: intQueues},
		"no queues":     {DepthUnit: 1},
		"no such queue": {DepthUnit: 1, Queues: []queue.ID{{Port: 510}}},
		"no queue id":   {DepthUnit: 1, Queues: intQueues, QueueIDs: []uint8{1}},
		"class 0's too": {DepthUnit: 1, Queues: intQueues, QueueIDs: []uint8{1, 1}},
		"negative":      {DepthUnit: 1, Queues: intQueues, Transit: -1},
	} {
		if _, err := NewINT(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzINT(f *testing.F) {
	f.Add((&intreport.QueueReport{Node: 1, EgressPort: 3, Time: 5}).Append(nil), bigEndian(0x02400000, 1, 2, 1, 0x00010003, 10, 9))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		c := mustINT(t, INTOptions{UndatedAge: ms})
		c.setDeliver(func(batch []Sample) {
			for _, s := range batch {
				if age := s.Latest.Sub(s.Earliest); age < 0 || age > 2*defaultMaxAge || s.Queue.Port != 3 || s.Fields == 0 {
					t.Errorf("delivered %+v", s)
				}
			}
		})
		for _, datagram := range [][]byte{first, second, first} {
			c.Feed(datagram)
		}
	})
}

// BenchmarkINTFeed goes from a datagram to a delivered sample.
func BenchmarkINTFeed(b *testing.B) {
	c := mustINT(b, INTOptions{MaxAge: time.Hour})
	c.setDeliver(func([]Sample) {})
	report, buffer := intreport.QueueReport{Node: 1, EgressPort: 3}, make([]byte, 0, 64)
	b.ReportAllocs()
	for b.Loop() {
		report.Sequence++
		report.Time++
		c.Feed(report.Append(buffer))
	}
	if got := c.Stats().Samples; got != uint64(b.N) {
		b.Fatalf("%d samples from %d reports", got, b.N)
	}
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "reports/s")
}
