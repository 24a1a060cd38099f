//go:build linux

package mininet_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
)

var compileExample = sync.OnceValues(func() (*p4c.Compiled, error) {
	return p4c.Load(context.Background(), &config.Program{Source: "../examples/own-program/flows.p4"})
})

// example copies examples/own-program into a folder of its own, edits it, adds files, and returns the folder.
// To save time, its topology names the program as it was compiled before the edits.
func example(t *testing.T, files map[string]string, edits ...string) string {
	t.Helper()
	if _, err := exec.LookPath("p4c-bm2-ss"); err != nil {
		t.Skip("needs p4c-bm2-ss")
	}
	folder, edit := t.TempDir(), strings.NewReplacer(append(edits, "program: flows.p4", "program: flows.json", "../../bin/flow-controller", filepath.Join(binDir, "controller"))...)
	write := func(name, text string) {
		path := filepath.Join(folder, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(edit.Replace(text)), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	for _, name := range []string{"flows.p4", "s1-runtime.json", "topology.yaml"} {
		text, err := os.ReadFile(filepath.Join("../examples/own-program", name))
		if err != nil {
			t.Fatal(err)
		}
		write(name, string(text))
	}
	compiled, err := compileExample()
	if err != nil {
		t.Fatal(err)
	}
	write("flows.json", string(compiled.JSON))
	write("flows.p4info.txt", prototext.Format(compiled.Info))
	for name, text := range files {
		write(name, text)
	}
	return folder
}

func TestTheExampleKeepsItsPromisesWhileItsControllerWorks(t *testing.T) {
	folder := example(t, nil)
	var r report.Report
	newNetwork(t, "--topology", folder+"/topology.yaml", "--logs", folder, "--mode", "certify", "--duration", "4s", "--json").decode(&r)
	for _, q := range r.Queues {
		if q.DeliveredBytes == 0 || q.Broken["backlog"] > 0 || q.Kind == plan.Watched {
			t.Errorf("%+v", q)
		}
	}
	if r.FalseCertificates > 0 || r.Valid == 0 || float64(r.Queue("video").DeliveredBytes) < 4*r.Queue("video").QMax {
		t.Errorf("%+v", r)
	}
	// Each account is of an entry that was added and removed.
	accounts, err := os.ReadFile(folder + "/certify/s1-controller.log")
	if strings.Count(string(accounts), "10.0.0.2 > 10.0.0.3 protocol 6 port 5203") < 2 {
		t.Errorf("%v: %s", err, accounts)
	}
}

func TestTheExampleBarsAScanner(t *testing.T) {
	newNetwork(t, "--cli", "--topology", example(t, nil)+"/topology.yaml").typeIn(
		"sh sleep 1",
		"h1 bash -c 'for again in 1 2 3 4; do for port in {1..30}; do echo > /dev/udp/10.0.0.3/$port; done; sleep 0.3; done'",
		"h1 ping -c 1 -W 1 h3 || echo h1-is-$((0))", "h2 ping -c 1 -W 5 h3 && echo h2-is-$((1))",
	).expect("h1-is-0", "h2-is-1")
}

func TestAProgramsFaultsAreExplained(t *testing.T) {
	for want, edit := range map[string][]string{
		"never applies it": {"program: flows.p4", "program: flows.p4", "P4CertIngress.apply", "//"},
		"flows.p4(90)":     {"program: flows.p4", "program: flows.p4", "hdr.ipv4.src: exact; }", "hdr.ipv4.source: exact; }"},
		"s1-runtime.json:5: port: 3000 doesn't fit":  {`"port": 3`, `"port": 3000`},
		"s1-runtime.json:4: switch s1 refuses":       {"10.0.0.2", "10.0.0.1"},
		"cpu_port 3 is the port of the link on line": {"entries: s1", "cpu_port: 3\n    entries: s1"},
		"s1-controller ended with status 7:\n  gone": {"../../bin/flow-controller", "echo gone; exit 7"},
	} {
		newNetwork(t, "--topology", example(t, nil, edit...)+"/topology.yaml", "--mode", "certify").fail(want)
	}
	newNetwork(t, "--program", example(t, nil)+"/flows.json", "--no-adapter").fail("needs the adapter")
}

const exercise = `{"hosts": {
	"h1": {"ip": "10.0.0.1/31", "mac": "08:00:00:00:00:01", "commands": ["ip route add default via 10.0.0.0 dev eth0", "ip neigh add 10.0.0.0 lladdr 08:00:00:00:00:02 dev eth0"]},
	"h2": {"ip": "10.0.0.2/24", "mac": "08:00:00:00:00:02", "commands": ["ip neigh add 10.0.0.1 lladdr 08:00:00:00:00:01 dev eth0"]}},
	"switches": {"s1": {"runtime_json": "topo/s1.json"}}, "links": [["h1", "s1-p1"], ["h2", "s1-p2"]]}`

func tutorial(t *testing.T, edits ...string) string {
	entries, err := os.ReadFile("../examples/own-program/s1-runtime.json")
	if err != nil {
		t.Fatal(err)
	}
	named := strings.Replace(string(entries), "{", `{"target": "bmv2", "p4info": "build/flows.p4.p4info.txtpb", "bmv2_json": "build/flows.json",`, 1)
	return example(t, map[string]string{"topo/topology.json": exercise, "topo/s1.json": named}, edits...) + "/topo/topology.json"
}

func TestATutorialRunsAsItWasWritten(t *testing.T) {
	const controller = `test -e flows.p4 -a -e "$P4_BUILD/s1.json" && echo "$P4_SWITCH $P4_ADDRESS $P4_DEVICE_ID" > told`
	path := tutorial(t)
	newNetwork(t, "--cli", "--topology", path, "--controller", controller).typeIn(
		"h1 ip address show eth0", "link s1 h1 down", "link s1 h1 up", "sh sleep 1", "pingall 5", "sh cat "+filepath.Dir(path)+"/../told",
	).expect("10.0.0.1/31", "(2/2 received)", "s1 127.0.0.1:50051 0", "s1-controller has finished")
}

func TestAP4AppRunsAsItWasWritten(t *testing.T) {
	folder := example(t, map[string]string{
		"p4app.json": `{"p4_src": "flows.json", "topology": {"assignment_strategy": "l2", "links": [["h2", "s1"], ["h1", "s1"]],
			"hosts": {"h1": {}, "h2": {}}, "switches": {"s1": {"cli_input": "s1.txt", "cpu_port": true}}}}`,
		"s1.txt": "table_add routes forward 10.0.0.1/32 => 1\ntable_add routes forward 10.0.0.2/32 => 2\n" +
			"mc_mgrp_create 1\nmc_node_create 0 1 2\nmc_node_associate 1 0\nmirroring_add 100 3\ntable_set_default routes drop\n",
	})
	newNetwork(t, "--cli", "--topology", folder+"/p4app.json").typeIn("h2 ip address", "pingall 5", "sh ip link show s1-cpu-eth1").
		expect("10.0.0.2/16", "00:00:0a:00:00:02", "(2/2 received)", "s1-cpu-eth1@s1-cpu-eth0")
}

func TestAProgramWithoutTheIncludeIsSetAsideUnlessAskedFor(t *testing.T) {
	path := tutorial(t)
	source := filepath.Join(path, "../../flows.p4")
	text, err := os.ReadFile(source)
	plain := slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool { return strings.HasSuffix(line, "// p4cert") })
	if err := errors.Join(err, os.WriteFile(source, []byte(strings.Join(plain, "\n")), 0o600)); err != nil {
		t.Fatal(err)
	}
	newNetwork(t, "--cli", "--topology", path).typeIn("pingall 5").expect("runs on p4cert's own pipeline", "flows.p4 doesn't include", "(2/2 received)")
	newNetwork(t, "--cli", "--topology", path, "--program", source).fail("doesn't include p4cert.p4")
}
