package agent_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
)

// BenchmarkLoop runs the agent as a process of its own, over real gRPC, under a
// proposer that changes every weight on every tick. Each iteration is a second.
// Run it with -benchtime 10x.
func BenchmarkLoop(b *testing.B) {
	binary := filepath.Join(b.TempDir(), "p4cert")
	if out, err := exec.Command("go", "build", "-o", binary, "../cmd/p4cert").CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, out)
	}
	for _, target := range []string{"embedded", "bmv2"} {
		for _, size := range []struct {
			ports int
			ticks []time.Duration
		}{{1, []time.Duration{1, 2, 3, 5, 10}}, {64, []time.Duration{5, 10, 20, 30, 50}}} {
			for _, ms := range size.ticks {
				for _, percent := range []time.Duration{50, 100} {
					tick := ms * time.Millisecond
					b.Run(fmt.Sprintf("%s/ports=%d/tick=%v/deadline=%d", target, size.ports, tick, percent), func(b *testing.B) {
						if b.N == 1 {
							return // the testing package's trial run
						}
						keys := "target: bmv2"
						if target == "embedded" {
							keys = fmt.Sprintf("p4runtime: %q, gnmi: %q", freeAddress(b), freeAddress(b))
						}
						keys += fmt.Sprintf(", write_deadline: %v", tick*percent/100)
						timeLoop(b, binary, target, wideSwitch(keys, size.ports, tick))
					})
				}
			}
		}
	}
}

func freeAddress(b *testing.B) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

func timeLoop(b *testing.B, binary, target, text string) {
	file := filepath.Join(b.TempDir(), "wide.yaml")
	if err := os.WriteFile(file, []byte(text), 0o644); err != nil {
		b.Fatal(err)
	}
	var out, log bytes.Buffer
	run := exec.Command(binary, "run", "--topology", file, "--proposer", "random", "--force", "--json", "--duration", fmt.Sprint(b.N, "s"))
	run.Stdout, run.Stderr = &out, &log
	var err error
	if target == "bmv2" {
		topology, loadErr := config.Load(file)
		if loadErr != nil {
			b.Fatal(loadErr)
		}
		network := bmv2test.Start(b, topology)
		run.Args = append(run.Args, "--p4runtime", network.Switches["s1"].Address)
		err = network.Start(run).Wait()
	} else {
		device := exec.CommandContext(b.Context(), binary, "switch", "--topology", file)
		if err := device.Start(); err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = device.Wait() }) // it is killed
		err = run.Run()
	}
	var totals agent.Totals
	if err != nil || json.Unmarshal(out.Bytes(), &totals) != nil {
		b.Fatalf("%v\n%s%s", err, &out, &log)
	}

	timing, state := totals.Timing, run.ProcessState
	topology, _ := config.Load(file) // the agent has read it
	due := timing.Decided + totals.Missed/len(topology.Switches[0].Certified())
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*float64(timing.OnTime)/float64(due), "%on-time")
	b.ReportMetric(100*float64(totals.Valid)/float64(totals.Ticks), "%valid")
	b.ReportMetric((state.UserTime()+state.SystemTime()).Seconds()/float64(b.N), "cores")
	b.ReportMetric(float64(state.SysUsage().(*syscall.Rusage).Maxrss)*1024e-6, "MB")
	for name, total := range map[string]time.Duration{
		"wake": timing.Wake, "telemetry": timing.Telemetry, "decision": timing.Proposal + timing.Decision, "write": timing.Write,
	} {
		b.ReportMetric(float64(total.Microseconds())/float64(timing.Decided), "µs-"+name)
	}
}
