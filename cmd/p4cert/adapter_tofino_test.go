package main

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/queue"
)

func TestAdapterDrivesAndReloadsATofino(t *testing.T) {
	const network = `
tick: 1s
switches: {s1: {target: tofino}}
classes:
  voice: {dscp: [EF], floor: 80%, max_backlog: 1MB, envelope: {rate: 1Gbit, burst: 100kB}}
  bulk: {default: true, max_backlog: 1MB, envelope: {rate: 1Gbit, burst: 100kB}}
links: [{from: "s1:4", to: h1, rate: 100Gbit}]
version: 1`
	file := filepath.Join(t.TempDir(), "net.yaml")
	top, err := config.Parse(file, []byte(network))
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(file, []byte(network), 0o600); err != nil {
		t.Fatal(err)
	}
	lab, err := embedded.New(dataplane.Spec{Topology: top})
	if err != nil {
		t.Fatal(err)
	}
	var listeners [2]net.Listener
	for i := range listeners {
		if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	running.Go(func() { _ = lab.Serve(ctx, "s1", listeners[0], nil) })
	running.Go(func() { _ = lab.ServeBFRuntime(ctx, "s1", listeners[1], nil) })
	var log sharedLog
	adapter := func(device string) error {
		root := newRoot()
		root.SetErr(&log)
		root.SetArgs([]string{
			"adapter", "--topology", file, "--p4runtime", "127.0.0.1:0", "--gnmi", "127.0.0.1:0",
			"--upstream", listeners[0].Addr().String(), "--bfrt", listeners[1].Addr().String(), "--bfrt-device", device,
		})
		return root.ExecuteContext(ctx)
	}

	if err := adapter("1"); err == nil || !strings.Contains(err.Error(), "no device 1") {
		t.Errorf("with the wrong device: %v", err)
	}
	running.Go(func() {
		_ = adapter("0") // It is cancelled, perhaps while still starting.
		cancel()
	})
	await := func(what string, done func(weight int64) bool) {
		for weight := int64(0); !done(weight); time.Sleep(10 * time.Millisecond) {
			if ctx.Err() != nil {
				t.Fatalf("voice's weight is %d, and there is no sign of %s; the log has %s", weight, what, log.String())
			}
			lab.Do(func(n *dataplane.Network) { weight = n.Switch("s1").Setting(queue.ID{Port: 4}).Weight })
		}
	}
	await("its floor", func(weight int64) bool { return weight >= 10e9 })

	reload := func(old, replacement string) {
		self, _ := os.FindProcess(os.Getpid())
		if err := errors.Join(os.WriteFile(file, []byte(strings.Replace(network, old, replacement, 1)), 0o600), self.Signal(syscall.SIGHUP)); err != nil {
			t.Fatal(err)
		}
	}
	for _, bad := range [][3]string{
		{"floor", "flor", "net.yaml:5"},
		{"100Gbit", "400Gbit", "net.yaml:7: port 4 runs at"},
		{"tofino", "tofino2", "takes a restart"},
	} {
		reload(bad[0], bad[1])
		await(bad[2], func(weight int64) bool { return weight >= 10e9 && strings.Contains(log.String(), bad[2]) })
	}
	reload("80%", "10%")
	await("its new floor", func(weight int64) bool { return weight > 0 && weight < 10e9 })
}

// sharedLog may be read while a command writes to it.
type sharedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *sharedLog) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *sharedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
