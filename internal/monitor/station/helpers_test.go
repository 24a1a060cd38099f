package station_test

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/monitor/station"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/topologies"
)

// start runs a built-in topology on loopback, with a station.
func start(t *testing.T, file string, security secure.Config) *station.Station {
	t.Helper()
	topology, err := topologies.Load(file)
	must(t, err)
	policy, err := secure.New(security)
	must(t, err)
	s, err := station.Open(station.Options{
		Audit: filepath.Join(t.TempDir(), "audit.jsonl"), Rotation: audit.Options{Size: 1e9, Keep: 1},
		Operator: ":0", HTTP: ":0", Policy: policy, Log: zap.NewNop(),
	})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	rig, err := demo.Start(t.Context(), demo.Options{Topology: topology, Mode: control.Certify, Configure: func(o *agent.Options) error {
		o.Proposer = propose.Starve()
		return s.Join(o)
	}})
	must(t, err)
	t.Cleanup(rig.Close)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func get(url string) string {
	response, err := http.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body) // a short body fails the caller's check
	return string(body)
}

// eventually waits for something that only a very busy machine delays.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for limit := time.Now().Add(2 * time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func need(t *testing.T, program string) {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil {
		t.Skipf("%s is not installed", program)
	}
}

// launch runs a program until the test ends, and returns the file with its output.
func launch(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := os.Create(filepath.Join(t.TempDir(), "output"))
	must(t, err)
	defer output.Close()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = output, output, 10*time.Second
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it was interrupted
	return output.Name()
}
