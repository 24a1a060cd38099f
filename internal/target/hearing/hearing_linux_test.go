package hearing

import (
	"context"
	"fmt"
	"os/exec"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
)

// The traffic is from h1 to h2, and passes neither of the links that go down.
const network = `
classes: {bulk: {default: true}}
switches: {s1: {target: bmv2}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2}, {from: "s1:3", to: h3}, {from: "s1:4", to: h4}]
`

// oneQueue always has a reading.
type oneQueue struct{ sched.Scheduler }

func (oneQueue) Stats(dst []sched.Stat) ([]sched.Stat, error) { return append(dst, sched.Stat{}), nil }

type rig struct {
	*testing.T
	*Watcher
	n        *bmv2test.Network
	sw       *config.Switch
	topology *config.Topology
	logs     *observer.ObservedLogs
	from, to *bmv2test.Tap
}

func newRig(t *testing.T) *rig {
	if _, err := exec.LookPath("ip"); err != nil {
		t.Skip("needs iproute2")
	}
	topology, err := config.Parse("t.yaml", []byte(network))
	if err != nil {
		t.Fatal(err)
	}
	core, logs := observer.New(zap.InfoLevel)
	r := &rig{T: t, n: bmv2test.Start(t, topology), sw: topology.Switches[0], topology: topology, logs: logs}
	r.Watcher = New(r.sw, zap.New(core))
	r.from, r.to = r.n.Hosts["h1"].Tap(bmv2test.HostInterface), r.n.Hosts["h2"].Tap(bmv2test.HostInterface)
	return r
}

func (r *rig) background(run func(context.Context) error) {
	var running sync.WaitGroup
	r.Cleanup(running.Wait)
	running.Go(func() {
		if err := run(r.Context()); err != nil {
			r.Error(err)
		}
	})
}

// load keeps the switch set up.
func (r *rig) load() {
	session, err := p4rt.NewSession(p4rt.Options{
		Address: r.n.Switches["s1"].Address, DeviceID: r.sw.DeviceID, DialOptions: []grpc.DialOption{r.n.DialOption()}, Setup: setup.Of(r.topology, r.sw, nil),
	})
	if err != nil {
		r.Fatal(err)
	}
	r.background(session.Run)
	r.await("the pipeline", session.Ready)
}

func (r *rig) watch() {
	r.background(func(ctx context.Context) error { return r.n.Do(func() error { return r.Watcher.Run(ctx) }) })
}

func (r *rig) shell(in *bmv2test.Namespace, script string) {
	r.Helper()
	if err := in.Do(func() error {
		if text, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", script, err, text)
		}
		return nil
	}); err != nil {
		r.Fatal(err)
	}
}

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			r.Fatalf("gave up waiting for %s; %v", what, r.logs.All())
		}
	}
}

func (r *rig) forwards() bool {
	for r.to.Receive(time.Millisecond) != nil {
		continue
	}
	r.from.Send(r.n.Hosts["h1"].Datagram(r.n.Hosts["h2"], 100))
	return r.to.Receive(300*time.Millisecond) != nil
}

func (r *rig) reading() []sched.Stat {
	stats, _ := r.Readings(oneQueue{}).Stats(nil)
	return stats
}

func (r *rig) idle() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, l := range r.links {
		if l.owed && r.watches(l) {
			return false
		}
	}
	return len(r.links) > len(r.names)
}

func (r *rig) awaitDeaf() { r.await("deafness", func() bool { return !r.forwards() }) }

// expectVoid waits for longer than a waking takes.
func (r *rig) expectVoid() {
	r.Helper()
	r.awaitDeaf()
	r.await("void ticks", func() bool { return len(r.reading()) == 0 })
	if r.forwards() || len(r.reading()) > 0 {
		r.Fatal("the switch came back too soon")
	}
}

func (r *rig) expectWell() {
	r.Helper()
	r.await("readings", func() bool { return len(r.reading()) > 0 })
	r.await("traffic", r.forwards)
}

func TestASwitchIsVoidWhileDeafAndIsWoken(t *testing.T) {
	r := newRig(t)
	own, far := r.n.Namespace, r.n.Hosts["h3"].Namespace
	r.load()
	r.await("traffic", r.forwards)

	// With no watcher it stays deaf, and one that comes later wakes it.
	r.shell(own, "ip link set s1-eth3 down; sleep 0.3; ip link set s1-eth3 up")
	if r.awaitDeaf(); r.forwards() {
		t.Fatal("this BMv2 needs no waking")
	}
	r.watch()
	r.expectWell()
	r.await("the end of the waking", r.idle)

	r.shell(far, "ip link set eth0 down")
	r.await("traffic", r.forwards)
	if stats := r.reading(); len(stats) == 0 || stats[0].Rebuilds > 0 || r.logs.Len() > 0 {
		t.Errorf("a lost carrier gave %+v and %v", stats, r.logs.All())
	}
	r.shell(own, "ip link set s1-eth3 down")
	r.expectVoid()
	r.shell(own, "ip link set s1-eth3 up")
	r.expectVoid()
	r.shell(far, "ip link set eth0 up")
	r.expectWell()
	if said := r.logs.FilterMessageSnippet("receives on no port").FilterField(zap.String("interface", "s1-eth3")); said.Len() != 1 || r.reading()[0].Rebuilds != 1 {
		t.Errorf("read %+v, and logged %v", r.reading(), r.logs.All())
	}

	// It waits at port 4, and only then finds that port 3 was down.
	r.shell(own, "ip link set s1-eth4 down; sleep 0.3; ip link set s1-eth3 down; ip link set s1-eth3 up")
	r.expectVoid()
	r.shell(own, "ip link set s1-eth4 up")
	r.expectWell()

	r.shell(own, "ip link set s1-eth4 down")
	r.expectVoid()
	r.shell(own, "ip link del s1-eth4")
	r.expectWell()
}

func TestARestartedSwitchIsNotDeaf(t *testing.T) {
	r := newRig(t)
	r.load()
	r.watch()
	r.await("the watcher", r.idle)
	r.shell(r.n.Hosts["h3"].Namespace, "ip link set eth0 down")
	r.shell(r.n.Namespace, "ip link set s1-eth3 down; sleep 0.3; ip link set s1-eth3 up")
	r.expectVoid()
	r.n.Switches["s1"].Stop()
	r.n.Switches["s1"].Start()
	r.expectWell()
}

func TestAnInterfaceThatWasDownBeforeTheFirstPipeline(t *testing.T) {
	r := newRig(t)
	r.watch()
	r.await("the watcher", r.idle)
	r.shell(r.n.Namespace, "ip link set s1-eth3 down; sleep 0.3; ip link set s1-eth3 up")
	r.await("the waking", func() bool { return r.logs.Len() == 2 })
	r.load()
	r.awaitDeaf()
	r.Loaded()
	r.expectWell()
}
