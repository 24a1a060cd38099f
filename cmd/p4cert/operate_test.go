package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/secure/securetest"
)

func TestTheAuditCommandsReadWhatDemoWrote(t *testing.T) {
	dir := t.TempDir()
	log, page := filepath.Join(dir, "audit.jsonl"), filepath.Join(dir, "report.html")
	var text []byte
	// On a busy machine a short run may certify nothing, and the next adds to its log.
	await(t, "a certified decision", func() bool {
		if _, err := p4cert(t, "demo", "--mode", "certify", "--duration", "300ms", "--audit", log); err != nil {
			t.Fatal(err)
		}
		text, _ = os.ReadFile(log)
		return strings.Contains(string(text), "CERTIFIED")
	})
	for want, args := range map[string][]string{
		"Every CERTIFIED decision passed": {"verify", log}, `"failures": 0`: {"verify", "--json", log},
		"video was raised": {"explain", log}, "tick 0:": {"explain", log, "0"}, `"tick": 0`: {"explain", log, "--tick", "0", "--json"},
		"Wrote " + page: {"report", log, "-o", page}, "<svg": {"report", log, "-o", "-"},
	} {
		if out, err := p4cert(t, append([]string{"audit"}, args...)...); err != nil || !strings.Contains(out, want) {
			t.Errorf("%v: %v\n%s", args, err, out)
		}
	}
	wantError(t, "would overwrite", "audit", "report", log, "-o", log)
	wantError(t, "unknown command", "audit", "verfy", log)
	starved := regexp.MustCompile(`"CERTIFIED","service":\[[\d.]+`).ReplaceAll(text, []byte(`"CERTIFIED","service":[0`))
	if err := os.WriteFile(log, starved, 0o600); err != nil {
		t.Fatal(err)
	}
	wantError(t, "for voice, class 0: floor broken", "audit", "verify", log)
}

func wantError(t *testing.T, want string, args ...string) {
	t.Helper()
	if _, err := p4cert(t, args...); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%v: want %q, got %v", args[:2], want, err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for limit := time.Now().Add(2 * time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

// background runs a command until stop is called or the test ends.
func background(t *testing.T, args ...[]string) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	root, done := newRoot(), make(chan struct{})
	root.SetArgs(slices.Concat(args...))
	root.SetOut(t.Output())
	root.SetErr(t.Output())
	go func() {
		defer close(done)
		if err := root.ExecuteContext(ctx); err != nil {
			t.Error(args[0], err)
		}
	}()
	stop = func() {
		cancel()
		<-done
	}
	t.Cleanup(stop)
	return stop
}

func unusedAddresses(t *testing.T, n int) (addresses []any) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}

func writeTopology(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "net.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

const twoSwitches = `version: 1
tick: 100ms
contracts: {}
classes:
  bulk: {default: true, shed: 100%%, flagged_cap: 10%%, max_backlog: 2MB, envelope: {rate: 1Mbit, burst: 6kB}}
switches:
  s1: {p4runtime: %q, gnmi: %q, peer: %q, operator: %q}
  s2: {p4runtime: %q, gnmi: %q, peer: %q, operator: %q}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: "s2:1", rate: 10Mbit}
  - {from: "s2:2", to: h2, rate: 10Mbit}
`

func TestANetworkUnderMutualTLS(t *testing.T) {
	addresses, ca := unusedAddresses(t, 9), securetest.NewAuthority(t)
	central := addresses[8].(string)
	topology := []string{"--topology", writeTopology(t, fmt.Sprintf(twoSwitches, addresses[:8]...))}
	background(t, []string{"switch"}, topology, ca.Flags("switches"))
	background(t, []string{"central", "--listen", central, "--period", "50ms"}, ca.Flags("central", secure.Proposer))
	run := func(name string, rights ...secure.Right) func() {
		return background(t, []string{"run", "--switch", name, "--http", "off", "--proposer", "central:" + central}, topology, ca.Flags(name, rights...))
	}
	var s2 struct {
		Ready     bool
		Replaced  int `json:"proposals_replaced"`
		Ports     []struct{ Tick int }
		Refusals  map[string]int `json:"peer_refusals"`
		Contracts []struct{ State string }
	}
	observer := ca.Flags("viewer", secure.Observer)
	refresh := func() bool {
		out, err := p4cert(t, slices.Concat([]string{"status", "--json", "--switch", "s2"}, topology, observer)...)
		s2.Contracts = nil
		return err == nil && json.Unmarshal([]byte(out), &struct{ Switches []any }{[]any{&s2}}) == nil && s2.Ready
	}

	run("s2", secure.Agent("s2"), secure.Peer("s2"))
	// This certificate may control s1, but speaks to neighbours for another switch.
	stop := run("s1", secure.Agent("s1"), secure.Peer("s3"))
	await(t, "a refused neighbour", func() bool {
		return refresh() && s2.Refusals["unauthorised"] > 0
	})
	if s2.Contracts[0].State != "absent" {
		t.Error(s2.Contracts)
	}
	stop()
	run("s1", secure.Agent("s1"), secure.Peer("s1"))
	await(t, "a contract", func() bool { return refresh() && s2.Contracts[0].State == "valid" })
	await(t, "proposals from central", func() bool { return refresh() && s2.Replaced < s2.Ports[0].Tick-5 })

	flag := slices.Concat([]string{"flag", "bulk", "--switch", "s2", "--for", "1 h"}, topology)
	wantError(t, "lacks the right p4cert:operator", slices.Concat(flag, ca.Flags("central", secure.Proposer, secure.Observer, secure.Peer("s2")))...)
	wantError(t, "no agent answers", flag...)
	if _, err := p4cert(t, slices.Concat(flag, ca.Flags("operator", secure.Operator))...); err != nil {
		t.Fatal(err)
	}
	await(t, "the flag", func() bool {
		out, _ := p4cert(t, slices.Concat([]string{"status", "--switch", "s2"}, topology, observer)...)
		return strings.Contains(out, "1 Mbit/s, flagged for another")
	})
}

func TestNoCommandListensBeyondLoopbackUnasked(t *testing.T) {
	const open = "0.0.0.0:0"
	own := unusedAddresses(t, 8)
	with := func(at int) string {
		addresses := slices.Clone(own)
		addresses[at] = open
		return writeTopology(t, fmt.Sprintf(twoSwitches, addresses...))
	}
	run := []string{"run", "--switch", "s1", "--duration", "1s", "--http", "off", "--topology"}
	for _, args := range [][]string{
		{"demo", "--duration", "1s", "--http", open},
		{"central", "--listen", open},
		{"switch", "--duration", "1s", "--topology", with(1)},
		{"adapter", "--switch", "s1", "--upstream", own[4].(string), "--topology", with(0)},
		append(slices.Clone(run), with(2)),
		append(slices.Clone(run), with(3)),
	} {
		wantError(t, "--allow-unauthenticated", args...)
	}
}
