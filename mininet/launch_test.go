//go:build linux

// Package mininet_test runs the launcher as a user would.
package mininet_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/judge/report"
)

var binDir string

var build = sync.OnceValue(func() error {
	if out, err := exec.Command("go", "build", "-o", binDir, "../cmd/p4cert", "../examples/own-program/controller").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return nil
})

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "p4cert-launcher"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

// launch is one run of the launcher, with a temporary folder by which its leavings are known.
type launch struct {
	*exec.Cmd
	t              *testing.T
	scratch        string
	stdout, stderr bytes.Buffer
}

func newLaunch(t *testing.T, args ...string) *launch {
	t.Helper()
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("needs python3")
	}
	l := &launch{t: t, scratch: t.TempDir()}
	l.Cmd = exec.CommandContext(t.Context(), "python3", append([]string{"-B", "launch.py", "--p4cert", filepath.Join(binDir, "p4cert")}, args...)...)
	l.Env, l.Stdout, l.Stderr = append(os.Environ(), "TMPDIR="+l.scratch), &l.stdout, &l.stderr
	return l
}

// newNetwork is newLaunch for a run that builds a network. Whatever its end, it must leave nothing.
func newNetwork(t *testing.T, args ...string) *launch {
	t.Helper()
	for _, program := range []string{"mnexec", "simple_switch_grpc", "iperf3", "ping", "ethtool", "unshare"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s", program)
		}
	}
	if exec.Command("unshare", "--net", "--mount", "true").Run() != nil {
		t.Skip("needs root and namespaces")
	}
	if err := build(); err != nil {
		t.Fatal(err)
	}
	l := newLaunch(t, args...)
	t.Cleanup(l.expectNothingLeft)
	return l
}

// processes returns the command lines of those that the run has started, by id.
func (l *launch) processes() map[int]string {
	found := map[int]string{}
	all, _ := filepath.Glob("/proc/[0-9]*/environ")
	for _, path := range all {
		if environment, _ := os.ReadFile(path); bytes.Contains(environment, []byte("TMPDIR="+l.scratch+"\x00")) {
			command, _ := os.ReadFile(filepath.Join(filepath.Dir(path), "cmdline"))
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			found[id] = string(command)
		}
	}
	return found
}

// expectNothingLeft need not look for namespaces: they have no names, and end with their processes.
func (l *launch) expectNothingLeft() {
	if left := l.processes(); len(left) > 0 {
		l.t.Errorf("processes are left: %v", left)
	}
	if _, err := net.InterfaceByName("s1-eth3"); err == nil {
		l.t.Error("a switch's port is in the machine's own network")
	}
	if files, _ := os.ReadDir(l.scratch); len(files) > 0 && l.ProcessState != nil && l.ProcessState.Exited() {
		l.t.Errorf("files are left: %v", files)
	}
}

func (l *launch) succeed() {
	l.t.Helper()
	if err := l.Run(); err != nil {
		l.t.Fatalf("%v\n%s%s", err, &l.stderr, &l.stdout)
	}
}

func (l *launch) decode(v any) {
	l.t.Helper()
	l.succeed()
	if err := json.Unmarshal(l.stdout.Bytes(), v); err != nil {
		l.t.Fatalf("%v in %s", err, &l.stdout)
	}
}

func (l *launch) fail(want ...string) {
	l.t.Helper()
	err := l.Run()
	for _, words := range want {
		if text := l.stderr.String(); err == nil || !strings.Contains(text, words) || strings.Contains(text, "Traceback") {
			l.t.Errorf("want a failure with %q, got %v: %s", words, err, text)
		}
	}
}

// typeIn gives lines to the prompt.
func (l *launch) typeIn(lines ...string) *launch {
	l.Stdin = strings.NewReader(strings.Join(lines, "\n") + "\n")
	return l
}

// expect runs the launcher, which must succeed and print each of want.
func (l *launch) expect(want ...string) {
	l.t.Helper()
	l.succeed()
	printed := l.stderr.String() + l.stdout.String()
	if missing := slices.DeleteFunc(want, func(words string) bool { return strings.Contains(printed, words) }); len(missing) > 0 {
		l.t.Errorf("want %q in\n%s", missing, printed)
	}
}

func TestItSaysWhatIsMissing(t *testing.T) {
	newLaunch(t, "--bmv2", "absent_switch", "--p4cert", "absent").fail("absent_switch: see https://github.com/p4lang/behavioral-model", "run make")
}

func TestBadFlags(t *testing.T) {
	newLaunch(t, "--duration", "20").fail("is not a duration, like 20s")
	newLaunch(t, "--cli", "--json").fail("neither --json nor --pcap")
}

func TestFailuresAreExplained(t *testing.T) {
	newNetwork(t, "--topology", "absent.yaml").fail("absent.yaml")
	newNetwork(t, "--telemetry", "int").fail("add --no-adapter")
	newNetwork(t, "--proposer", "starv").fail(`did you mean "starve"`) // with the network up
}

func TestOnlyTheCertifiedRunKeepsItsCaps(t *testing.T) {
	for name, flags := range map[string][]string{"HTB": nil, "BMv2 and INT alone": {"--no-adapter", "--telemetry", "int"}} {
		t.Run(name, func(t *testing.T) {
			var r report.Report
			newNetwork(t, append(flags, "--mode", "direct", "--duration", "2s", "--json")...).decode(&r)
			if q := r.Queue("video"); q.Broken["backlog"] == 0 || float64(q.PeakBacklog) <= q.QMax {
				t.Errorf("direct: video stayed under its cap: %+v", q)
			}
			// A busy machine can stall the agent, so a run with ticks that were not valid may be tried again.
			overran := func(q report.Queue) bool { return q.Broken["backlog"] > 0 || float64(q.PeakBacklog) > q.QMax }
			for attempt := 1; ; attempt++ {
				r = report.Report{}
				newNetwork(t, append(flags, "--mode", "certify", "--duration", "2s", "--json")...).decode(&r)
				if !slices.ContainsFunc(r.Queues, overran) {
					break
				} else if attempt == 4 || r.Valid == r.Ticks {
					t.Fatalf("certify: a queue passed its cap; %s\n%+v", report.Outline(r.Summary), r.Queues)
				}
			}
			if r.FalseCertificates > 0 || r.Valid == 0 || r.Queue("bulk").DeliveredBytes == 0 || float64(r.Queue("video").DeliveredBytes) < 4*r.Queue("video").QMax {
				t.Errorf("certify: %+v", r)
			}
			if bounded := r.Queue("voice").DelayBoundMs != nil; bounded != (flags == nil) {
				t.Errorf("voice has a delay bound: %t", bounded)
			}
		})
	}
}

func TestTheFixedModeRunsNoAgent(t *testing.T) {
	var r report.Report
	newNetwork(t, "--mode", "fixed", "--duration", "2s", "--json").decode(&r)
	if video := r.Queue("video"); r.Ticks > 0 || float64(video.DeliveredBytes) < 4*video.QMax || r.Utilisation < 0.5 {
		t.Errorf("%+v", r)
	}
}

func TestThePromptReachesEveryHost(t *testing.T) {
	const tutorial = `{"hosts": {"h1": {"ip": "10.0.1.1/24"}, "h2": {"ip": "10.0.2.2/24"}}, "switches": {"s1": {}, "s2": {}},
		"links": [["h1", "s1-p1"], ["s1-p2", "s2-p2"], ["h2", "s2-p1"]]}`
	// The second switch has nothing to certify, and so no agent.
	const partial = "classes: {all: {shed: 100%, envelope: {rate: 5Mbit, burst: 9kB}}}\nswitches: {s1: {}, edge: {}}\n" +
		"links: [{from: h1, to: 's1:7'}, {from: 's1:3', to: 'edge:1', rate: 10Mbit}, {from: 'edge:2', to: h2}]"
	for name, text := range map[string]string{"topology.json": tutorial, "partial.yaml": partial} {
		t.Run(name, func(t *testing.T) {
			newNetwork(t, "--cli", "--topology", saved(t, name, text)).typeIn("pingall 5", "h1 setsid sleep 300 &").expect("0% dropped (2/2 received)")
		})
	}
}

func TestALargePingCrossesAnIdleLink(t *testing.T) {
	const text = "tick: 100ms\nclasses: {all: {shed: 100%}}\nswitches: {s1: {}}\nlinks: [{from: h1, to: 's1:1'}, {from: 's1:2', to: h2, rate: 10Mbit}]"
	newNetwork(t, "--cli", "--topology", saved(t, "slow.yaml", text)).typeIn("h1 ping -c 5 -i 0.2 -W 5 -s 20000 h2").expect(" 5 received")
}

func TestSignalsLeaveNothing(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			l := newNetwork(t, "--mode", "certify", "--duration", "5m")
			l.Stderr = nil
			progress, err := l.StderrPipe()
			if err == nil {
				err = l.Start()
			}
			if err != nil {
				t.Fatal(err)
			}
			for lines := bufio.NewScanner(progress); lines.Scan() && !strings.Contains(lines.Text(), "of 300s"); {
				t.Log(lines.Text())
			}
			if running := l.processes(); len(running) < 10 {
				t.Errorf("the network is not up: %v", running)
			}
			if err := l.Process.Signal(signal); err != nil {
				t.Fatal(err)
			}
			if err := l.Wait(); err == nil {
				t.Error("the launcher reported success")
			}
			// After SIGKILL, the kernel clears up with nobody to wait for it.
			for end := time.Now().Add(30 * time.Second); signal == syscall.SIGKILL && len(l.processes()) > 0 && time.Now().Before(end); {
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
}
