package telemetry

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/queue"
)

const ms = time.Millisecond

// scripted is a gNMI server whose streams a test writes.
type scripted struct {
	gnmi.UnimplementedGNMIServer
	script  func(s scriptStream) error
	streams atomic.Int32
}

type scriptStream struct {
	gnmi.GNMI_SubscribeServer
	// number counts the server's streams from 1.
	number  int
	request *gnmi.SubscriptionList
}

func (s *scripted) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	return s.script(scriptStream{stream, int(s.streams.Add(1)), req.GetSubscribe()})
}

// wait reports whether the stream is still open after d.
func (s scriptStream) wait(d time.Duration) bool {
	select {
	case <-s.Context().Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (s scriptStream) hang() error {
	<-s.Context().Done()
	return nil
}

func (s scriptStream) notify(note *gnmi.Notification) {
	_ = s.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: note}})
}

const voiceState = "/qos/interfaces/interface[interface-id=eth3]/output/queues/queue[name=voice]/state"

func (s scriptStream) reading(stamp time.Time, sent uint64) {
	s.notify(&gnmi.Notification{Timestamp: stamp.UnixNano(), Update: []*gnmi.Update{
		{Path: path(voiceState), Val: jsonVal(fmt.Sprintf(`{"current-queue-len":7,"transmit-octets":%d}`, sent))},
	}})
}

func (s scriptStream) steadily() error {
	for s.wait(10 * ms) {
		s.reading(time.Now(), 1)
	}
	return nil
}

func runScript(t *testing.T, script func(scriptStream) error) (*GNMI, *running, *observer.ObservedLogs) {
	opts := serve(t, &scripted{script: script})
	core, logs := observer.New(zap.DebugLevel)
	opts.Log = zap.New(core)
	g := mustGNMI(t, opts)
	return g, run(t, g), logs
}

// checkDates takes each sample's Sent for the true time of its reading.
func checkDates(t *testing.T, samples []Sample, widest time.Duration) {
	t.Helper()
	if len(samples) == 0 {
		t.Fatal("no samples")
	}
	for _, s := range samples {
		if at := time.Unix(0, int64(s.Sent)); at.Before(s.Earliest) || at.After(s.Latest) || at.Sub(s.Earliest) > widest {
			t.Fatalf("a reading made %v before it arrived is dated %v before", s.Latest.Sub(at), s.Latest.Sub(s.Earliest))
		}
	}
}

func TestGNMIDatesSamplesWhateverTheSwitchClockSays(t *testing.T) {
	for _, offset := range []time.Duration{0, time.Hour, -20 * 365 * 24 * time.Hour} {
		for _, drift := range []float64{0, 400e-6, -400e-6} {
			synctest.Test(t, func(t *testing.T) {
				start, random := time.Now(), rand.New(rand.NewPCG(1, 2))
				g, r, _ := runScript(t, func(s scriptStream) error {
					for i := 0; s.wait(10 * ms); i++ {
						read := time.Now()
						if i%3 != 0 {
							s.wait(time.Duration(random.Int64N(int64(40 * ms))))
						}
						s.reading(read.Add(offset+time.Duration(drift*float64(read.Sub(start)))), uint64(read.UnixNano()))
					}
					return nil
				})
				checkDates(t, r.after(200*ms), 11*ms)
				checkDates(t, r.after(5*time.Second), ms)
				if stats := g.Stats(); stats.Faults+stats.Resets != 0 {
					t.Errorf("offset %v, drift %v: %+v", offset, drift, stats)
				}
			})
		}
	}
}

func TestGNMINeverTakesALastingDelayForAClockOffset(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, r, _ := runScript(t, func(s scriptStream) error {
			for i := time.Duration(0); s.wait(10 * ms); i++ {
				read := time.Now()
				if s.number == 1 {
					read = read.Add(-min(i*ms, 300*ms))
				}
				s.reading(read, uint64(read.UnixNano()))
			}
			return nil
		})
		checkDates(t, r.after(5*time.Second), 11*ms)
		if last := r.after(10 * ms); len(last) != 1 || last[0].Latest.Sub(last[0].Earliest) > ms || g.Stats().Faults != 1 {
			t.Errorf("the backlogged stream was not replaced: %+v, %+v", last, g.Stats())
		}
	})
}

func TestGNMISurvivesClockSteps(t *testing.T) {
	for _, step := range []time.Duration{time.Hour, 50 * ms, -time.Hour, -100 * ms} {
		synctest.Test(t, func(t *testing.T) {
			at := time.Now().Add(time.Second)
			g, r, _ := runScript(t, func(s scriptStream) error {
				for s.wait(10 * ms) {
					stamp := time.Now()
					if stamp.After(at) {
						stamp = stamp.Add(step)
					}
					s.reading(stamp, uint64(time.Now().UnixNano()))
				}
				return nil
			})
			samples := r.after(2 * time.Second)
			checkDates(t, samples, 11*ms)
			if len(samples) < 195 || resets(samples) != 1 || g.Stats().ClockSteps != 1 {
				t.Errorf("step of %v: %+v", step, g.Stats())
			}
		})
	}
}

func TestGNMICounterResetsAndOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, r, _ := runScript(t, func(s scriptStream) error {
			for _, m := range []struct {
				age  time.Duration
				sent uint64
			}{{0, 100}, {10 * ms, 100}, {0, 1<<32 - 1}, {15 * ms, 150}, {0, 5}, {0, 6}} {
				s.wait(10 * ms)
				s.reading(time.Now().Add(-m.age), m.sent)
			}
			s.reading(time.Unix(0, 0), 7)
			return s.hang()
		})
		var got []string
		for _, s := range r.after(100 * ms) {
			got = append(got, fmt.Sprint(s.Sent, s.Reset))
		}
		if want := "100 false,4294967295 false,5 true,6 false"; strings.Join(got, ",") != want {
			t.Errorf("got %v, want %s", got, want)
		}
		if want := (Stats{Samples: 4, Resets: 1, Repeated: 1, OutOfOrder: 1, Unusable: 1}); g.Stats() != want {
			t.Errorf("got %+v, want %+v", g.Stats(), want)
		}
	})
}

func TestGNMIRecovers(t *testing.T) {
	for name, test := range map[string]struct {
		fault func(scriptStream) error
		log   string
	}{
		"silence": {scriptStream.hang, "gives no new sample"},
		"end":     {func(scriptStream) error { return nil }, "ended the stream"},
		"error":   {func(scriptStream) error { return status.Error(codes.InvalidArgument, "rebooting") }, "rebooting"},
		"frozen": {func(s scriptStream) error {
			for stamp := time.Now(); s.wait(10 * ms); {
				s.reading(stamp, 1)
			}
			return nil
		}, "gives no new sample"},
		"error on an open stream": {func(s scriptStream) error {
			e := &gnmi.Error{Code: uint32(codes.Internal), Message: "no such leaf"}                //nolint:staticcheck // As Stratum sends it.
			_ = s.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Error{Error: e}}) //nolint:staticcheck // Likewise.
			return s.hang()
		}, "no such leaf"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g, r, logs := runScript(t, func(s scriptStream) error {
					if s.number > 1 {
						return s.steadily()
					}
					s.reading(time.Now(), 1)
					return test.fault(s)
				})
				samples := r.after(400 * ms)
				if len(samples) < 10 || resets(samples) != 1 || !samples[1].Reset || g.Stats().Faults != 1 {
					t.Errorf("%+v", g.Stats())
				}
				if text := fmt.Sprint(logs.All()[0].ContextMap()); !strings.Contains(text, test.log) || logs.Len() != 2 {
					t.Errorf("logged %v, want %q and a recovery", logs.All(), test.log)
				}
			})
		})
	}
}

func TestGNMIExplainsUpdatesThatMatchNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := serve(t, &scripted{script: scriptStream.steadily})
		core, logs := observer.New(zap.WarnLevel)
		opts.Log, opts.Classes = zap.New(core), []string{"vioce"}
		if samples := run(t, mustGNMI(t, opts)).after(3 * time.Second); len(samples) != 0 {
			t.Errorf("got %v", samples)
		}
		if logs.Len() != 1 || !strings.Contains(fmt.Sprint(logs.All()[0].ContextMap()), "match no queue") {
			t.Errorf("logged %v", logs.All())
		}
	})
}

func TestGNMIRetriesAnUnreachableSwitchQuietly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := serve(t, &scripted{script: scriptStream.steadily})
		core, logs := observer.New(zap.WarnLevel)
		var dials atomic.Int32
		opts.Log = zap.New(core)
		opts.DialOptions = []grpc.DialOption{grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			dials.Add(1)
			return nil, errors.New("connection refused")
		})}
		r := run(t, mustGNMI(t, opts))
		r.after(12 * time.Second)
		if len(r.ended) != 0 || dials.Load() < 40 || dials.Load() > 60 || logs.Len() != 3 {
			t.Errorf("ended %v, after %d dials and %d warnings", len(r.ended) != 0, dials.Load(), logs.Len())
		}
	})
}

func TestGNMILogin(t *testing.T) {
	for password, accepted := range map[string]bool{"open sesame": true, "open barley": false} {
		synctest.Test(t, func(t *testing.T) {
			opts := serve(t, &scripted{script: func(s scriptStream) error {
				md, _ := metadata.FromIncomingContext(s.Context())
				if fmt.Sprint(md["username"], md["password"]) != "[admin] [open sesame]" {
					return status.Error(codes.Unauthenticated, "wrong password")
				}
				return s.steadily()
			}})
			login, err := Login("admin", password)
			if err != nil {
				t.Fatal(err)
			}
			opts.DialOptions = append(opts.DialOptions, grpc.WithPerRPCCredentials(login))
			r := run(t, mustGNMI(t, opts))
			if samples := r.after(50 * ms); (len(samples) > 0) != accepted {
				t.Fatalf("%q: %d samples", password, len(samples))
			}
			if !accepted {
				if err = <-r.ended; status.Code(err) != codes.Unauthenticated {
					t.Errorf("got %v", err)
				}
			}
			if text := fmt.Sprintf("%v %#v %+v", err, login, opts); strings.Contains(text, password) {
				t.Errorf("the password shows in %s", text)
			}
		})
	}
	if _, err := Login("admin", "two\nlines"); err == nil || strings.Contains(err.Error(), "lines") {
		t.Errorf("got %v", err)
	}
}

func TestGNMICachedValuesAreDatedEarlier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := serve(t, &scripted{script: scriptStream.steadily})
		opts.Profile = ownProfile()
		opts.Profile.Lag = 8 * ms
		s := run(t, mustGNMI(t, opts)).after(time.Second)[90]
		if s.Stamp != 0 || s.Latest.Sub(s.Earliest) != 8*ms || s.Queue != (queue.ID{Port: 3}) {
			t.Errorf("got %+v", s)
		}
	})
}

func TestNewGNMIRefuses(t *testing.T) {
	for want, change := range map[string]func(*GNMIOptions){
		"no address":           func(o *GNMIOptions) { o.Address = "" },
		"no interfaces":        func(o *GNMIOptions) { o.Interfaces = nil },
		"must be positive":     func(o *GNMIOptions) { o.Interval = 0 },
		"every 10s at best":    func(o *GNMIOptions) { o.Profile, _ = NamedGNMIProfile("SONiC") },
		"watermark":            func(o *GNMIOptions) { o.Profile.Depth.Path = "max-queue-len" },
		"unknown encoding":     func(o *GNMIOptions) { o.Profile.Encoding = "xml" },
		"only placeholders":    func(o *GNMIOptions) { o.Profile.Queue = "/a/{port}" },
		"[key=value]":          func(o *GNMIOptions) { o.Profile.Queue = "/a[b/c" },
		"have one path":        func(o *GNMIOptions) { o.Profile.Queue = "/queues/{interface}" },
		"1 queues for 2":       func(o *GNMIOptions) { o.Profile.QueueNames = []string{"0"} },
		"must not be negative": func(o *GNMIOptions) { o.Profile.Lag = -1 },
	} {
		opts := GNMIOptions{
			Address: "127.0.0.1:1", Interfaces: map[int]string{1: "a"}, Classes: []string{"x", "y"}, Interval: ms, Profile: ownProfile(),
		}
		change(&opts)
		if _, err := NewGNMI(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGNMIJoinsTheLeavesOfOneStampAndNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, r, _ := runScript(t, func(s scriptStream) error {
			const depth, sent = "current-queue-len", "transmit-octets"
			for i, leaves := range [][]string{{depth, sent}, {sent, depth}, {depth}, {depth, sent}, {depth, sent}} {
				s.wait(10 * ms)
				for _, leaf := range leaves {
					s.notify(&gnmi.Notification{Timestamp: time.Now().UnixNano(), Update: []*gnmi.Update{
						{Path: path(voiceState + "/" + leaf), Val: jsonVal(fmt.Sprint(i + 1))},
					}})
				}
			}
			return s.hang()
		})
		var got [][3]uint64
		for _, s := range r.after(100 * ms) {
			got = append(got, [3]uint64{uint64(s.Fields), s.Depth, s.Sent})
		}
		// A leaf is waited for if it came with the stamp before.
		one, both := uint64(Depth), uint64(Depth|Sent)
		if want := [][3]uint64{{one, 1, 0}, {both, 2, 2}, {one, 3, 0}, {one, 4, 0}, {both, 5, 5}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
