package proposers

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/topologies"
)

func open(t *testing.T, name string) propose.Proposer {
	t.Helper()
	if runtime.GOOS == "windows" && strings.HasPrefix(name, "exec:") {
		t.Skip("needs a POSIX shell")
	}
	p, err := New(name, Options{Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	if closer, ok := p.(io.Closer); ok {
		t.Cleanup(func() { _ = closer.Close() })
	}
	return p
}

func simulate(t *testing.T, p propose.Proposer, mode control.Mode) *report.Report {
	t.Helper()
	topology, err := topologies.Load("single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	r, err := sim.Run(t.Context(), sim.Options{
		Topology: topology, Mode: mode, Seed: 1, TelemetryDelay: time.Millisecond, WriteDelay: time.Millisecond,
		Proposer: func(*config.Switch) propose.Proposer { return p },
	}, 4*time.Second)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func wantSafe(t *testing.T, r *report.Report) {
	t.Helper()
	if r.FalseCertificates > 0 || r.PromisesBroken > 0 || r.ValidShare() < 0.95 {
		t.Errorf("%d false certificates, %d broken promises, %.3f valid", r.FalseCertificates, r.PromisesBroken, r.ValidShare())
	}
}

// hurried gives a proposer a deadline, as the live loop does.
type hurried struct{ propose.Proposer }

func (h hurried) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Millisecond)
	defer cancel()
	time.Sleep(time.Millisecond)
	return h.Proposer.Propose(ctx, o)
}

func TestBrokenChildrenAreReplaced(t *testing.T) {
	for _, command := range []string{"false", "yes", "sleep 600", "cat /dev/zero", "cat", "exec >&-; sleep 600"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			r := simulate(t, hurried{open(t, "exec:"+command)}, control.Certify)
			wantSafe(t, r)
			if r.Replaced < r.Ticks {
				t.Errorf("only %d of %d proposals were replaced", r.Replaced, r.Ticks)
			}
		})
	}
}

func TestHostileChildIsHarmlessOnlyWhenCertified(t *testing.T) {
	const hostile = `exec:while read -r _; do echo '{"ports": [{"port": 3, "rates": {"bulk": 1e300}, "shed": [1e300, 1e300, -1]}]}'; done`
	r := simulate(t, open(t, hostile), control.Certify)
	if wantSafe(t, r); r.Replaced > 0 {
		t.Errorf("%d proposals were replaced", r.Replaced)
	}
	if r := simulate(t, open(t, hostile), control.Direct); r.Queue("video").CapOverruns == 0 {
		t.Error("video kept its cap without the operator")
	}
}

func TestDeadChildIsRestartedAndToldWhy(t *testing.T) {
	heard := filepath.Join(t.TempDir(), "heard")
	// It writes an oversized line, dies, and behaves once it has heard the reason.
	p := open(t, `exec:read -r line; case $line in
		*refused*) echo "$line" >'`+heard+`'; echo '{"ports": [{"port": 1, "rates": [7]}], "lifetime_seconds": 3600}';;
		*) exec <&-; head -c 2000000 /dev/zero;; esac; sleep 0.1`)
	o := &propose.Observation{TickSeconds: 1, Ports: []propose.Port{{Port: 1, Classes: []propose.Class{{Name: "a"}}}}}
	for ; ; o.Tick++ {
		if got, err := p.Propose(t.Context(), o); err == nil && got.Ports[0].Rates[0] == 7 {
			break
		} else if o.Tick == 2000 {
			t.Fatalf("still no proposal: %v", err)
		}
		time.Sleep(10 * time.Millisecond)
	}
	if line, _ := os.ReadFile(heard); !strings.Contains(string(line), "longer than the limit of 1048576 bytes") {
		t.Errorf("it heard %s", line)
	}
}

type byWeights struct{}

func (byWeights) Propose(context.Context, *propose.Observation) (*propose.Proposal, error) {
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: 3, Weights: []float64{5, 5, 5}}}}, nil
}

func TestGoProposerMayGiveWeights(t *testing.T) {
	got, want := simulate(t, byWeights{}, control.Certify), simulate(t, propose.Static(), control.Certify)
	if got.Replaced > 0 || got.Queue("video").DelayP99Ms != want.Queue("video").DelayP99Ms {
		t.Errorf("equal weights gave %+v, and equal shares %+v", got, want)
	}
}

func wantInCharge(t *testing.T, name string) {
	t.Helper()
	r := simulate(t, open(t, name), control.Certify)
	if wantSafe(t, r); r.Replaced > 0 || r.Utilisation < 0.95 {
		t.Errorf("%d proposals were replaced, at a utilisation of %v", r.Replaced, r.Utilisation)
	}
}

func TestPythonExample(t *testing.T) {
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("needs python3")
	}
	wantInCharge(t, "exec:python3 ../../examples/proposers/drain.py")
}

func TestGoExample(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "example.exe")
	if out, err := exec.Command("go", "build", "-o", binary, "../../examples/proposers/grpc").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	server := exec.CommandContext(t.Context(), binary, "-listen", "127.0.0.1:0")
	out, _ := server.StdoutPipe()
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	line, _ := bufio.NewReader(out).ReadString('\n')
	wantInCharge(t, "grpc:"+strings.TrimPrefix(line, "listening on "))
}

func TestBadNames(t *testing.T) {
	for name, want := range map[string]string{
		"backlgo":                            `did you mean "backlog"?`,
		"":                                   "use one of static",
		"static:1":                           "takes nothing after its name",
		"exec":                               "there is no command",
		"exec:no-such-program":               "not found",
		"grpc:localhost":                     "use HOST:PORT or unix:PATH",
		"grpc:http://localhost":              "use HOST:PORT or unix:PATH",
		"grpc:" + strings.Repeat("a:1,", 10): "limit of 8 addresses",
	} {
		if _, err := New(name, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", name, err, want)
		}
	}
}
