package foreigntest

import (
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
)

// Only the cap is tested here, since no load on the machine can excuse passing it.
func TestPolicesAnotherPipelineOnBMv2(t *testing.T) {
	const compiler, frameSize, capRate, burst = "p4c-bm2-ss", 1000, 5 * mbit, 12000
	if _, err := exec.LookPath(compiler); err != nil {
		t.Skipf("p4c is absent: %v", err)
	}
	dir := t.TempDir()
	topology, err := config.Parse(filepath.Join(dir, "net.yaml"), []byte(strings.Replace(network, "SWITCH", `
    {role: qos, program: {p4info: wire.txt, binary: wire.json},
     pipeline: {meter: by_dscp, index: class, class_ids: {voice: 46, video: 34, bulk: 0}, counters: {admitted: passed}}}`, 1)))
	check(t, err)
	lab, program := bmv2test.Start(t, topology), topology.Switches[0].Program
	if out, err := exec.Command(compiler, "-o", program.Binary, "--p4runtime-files", program.P4Info, "testdata/wire.p4").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	topology.Switches[0].P4Runtime = lab.Switches["s1"].Address
	from, to := lab.Hosts["h1"], lab.Hosts["h3"]
	sender, receiver, frame := from.Tap(bmv2test.HostInterface), to.Tap(bmv2test.HostInterface), from.Datagram(to, frameSize)

	for _, mode := range []agent.Mode{control.Certify, control.Direct} {
		a, err := agent.New(agent.Options{Topology: topology, Mode: mode, Proposer: greedy, DialOptions: []grpc.DialOption{lab.DialOption()}})
		check(t, err)
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		var group sync.WaitGroup
		group.Go(func() {
			defer stop()
			if err := a.Run(ctx); err != nil {
				t.Error(err)
			}
		})
		for !a.Ready() && ctx.Err() == nil {
			time.Sleep(tick)
		}
		start, received := time.Now(), 0.0
		group.Go(func() {
			for sent := 0.0; time.Since(start) < 2*time.Second; time.Sleep(time.Millisecond) {
				for ; sent < 12*mbit*time.Since(start).Seconds(); sent += frameSize {
					sender.Send(frame)
				}
			}
		})
		last := start
		for receiver.Receive(time.Second) != nil {
			received, last = received+frameSize, time.Now()
		}
		stop()
		group.Wait()
		seconds := last.Sub(start).Seconds()
		t.Logf("%s: %.2f Mbit/s arrived; %+v", mode, received/seconds/mbit, a.Summary())
		if kept := received <= capRate*seconds+2*burst; kept != (mode == control.Certify) || received == 0 {
			t.Errorf("%s: %.0f bytes arrived in %.2f s", mode, received, seconds)
		}
	}
}
