package config

import (
	"fmt"
	"net"
	"strings"
	"testing"
)

const p4appText = `{"p4_src": "a.p4", "cli": true, "topology": {"assignment_strategy": "mixed", "default": {"bw": 20},
	"links": [["s1", "s2", {"bw": 50, "delay": "5ms"}], ["h7", "s2"], ["web", "s1", {"port2": 1}], ["h1", "s1"]],
	"hosts": {"h1": {"commands": ["true"]}, "h7": {}, "web": {}},
	"switches": {"s2": {"p4_src": "b.p4", "cpu_port": true}, "s1": {"cli_input": "s1.txt"}}}}`

// described gives each host's port, address and gateway.
func described(top *Topology) (lines []string) {
	for _, h := range top.Hosts {
		setup := top.Import.Hosts[h.Name]
		line := fmt.Sprintf("%s %s/%d %s", h.At, h.IP, setup.Bits, net.HardwareAddr(h.MAC[:]))
		if setup.Gateway.IsValid() {
			line += fmt.Sprintf(" via %s %s", setup.Gateway, net.HardwareAddr(setup.GatewayMAC[:]))
		}
		lines = append(lines, line)
	}
	return lines
}

func TestTheSmallestP4App(t *testing.T) {
	top := mustParse(t, `{"p4_src": "a.p4", "topology": {"links": [["h1", "s1"], ["h2", "s1"]], "hosts": {"h1": {}, "h2": {}}, "switches": {"s1": {}}}}`)
	same(t, []string{"s1:1 10.0.0.1/8 02:00:0a:00:00:01", "s1:2 10.0.0.2/8 02:00:0a:00:00:02"}, described(top))
	same(t, Owner{Program: "a.p4", ServerPort: 9559, DeviceID: 1}, top.Switches[0].Owner)
	same(t, 3, len(top.Traffic))
}

func TestP4AppSwitchesAndLinks(t *testing.T) {
	top := mustParse(t, p4appText)
	s2, s1 := top.Switches[0], top.Switches[1]
	same(t, Owner{Program: "a.p4", Commands: "s1.txt", ServerPort: 9559, DeviceID: 1}, s1.Owner)
	same(t, Owner{Program: "b.p4", CPUPort: 3, CPUInterface: true, ServerPort: 9560, DeviceID: 2}, s2.Owner)
	same(t, Endpoint{"s2", 2}, s1.Port(3).Peer)
	same(t, []float64{2.5e6, 6.25e6, 6.25e6}, []float64{s1.Port(1).Rate, s1.Port(3).Rate, s2.Port(2).Rate})
	same(t, []string{"true"}, top.Import.Hosts["h1"].Commands)
	same(t, []string{top.File + ":2: delay has no effect here"}, top.Import.Unused)
	same(t, true, top.Import.SubnetARP)
}

func TestP4AppAddresses(t *testing.T) {
	for name, c := range map[string]struct{ edits, want []string }{
		"mixed": {nil, []string{
			"s1:2 10.0.1.1/24 00:00:0a:00:01:01 via 10.0.1.254 00:01:0a:00:01:01",
			"s2:1 10.0.2.7/24 00:00:0a:00:02:07 via 10.0.2.254 00:01:0a:00:02:07",
			"s1:1 10.0.1.2/24 00:00:0a:00:01:02 via 10.0.1.254 00:01:0a:00:01:02"}},
		"l2": {[]string{"mixed", "l2"}, []string{
			"s1:2 10.0.0.1/16 00:00:0a:00:00:01", "s2:1 10.0.0.7/16 00:00:0a:00:00:07", "s1:1 10.0.0.2/16 00:00:0a:00:00:02"}},
		"l3, asking for the gateway": {[]string{"mixed", "l3", `"bw": 20`, `"auto_gw_arp": false`}, []string{
			"s1:2 10.1.1.2/24 00:00:0a:01:01:02 via 10.1.1.1 00:00:00:00:00:00",
			"s2:1 10.2.7.2/24 00:00:0a:02:07:02 via 10.2.7.1 00:00:00:00:00:00",
			"s1:1 10.1.2.2/24 00:00:0a:01:02:02 via 10.1.2.1 00:00:00:00:00:00"}},
		"manual": {[]string{"mixed", "manual", `"web": {}`, `"web": {"defaultRoute": "via 10.5.0.1"}`,
			`"port2": 1`, `"params1": {"ip": "10.5.0.9/20"}, "addr1": "02:00:00:00:00:09", "addr2": "02:00:00:00:00:01"`}, []string{
			"s1:1 10.0.0.1/8 02:00:0a:00:00:01", "s2:1 10.0.0.2/8 02:00:0a:00:00:02", "s1:3 10.5.0.9/20 02:00:00:00:00:09 via 10.5.0.1 02:00:00:00:00:01"}},
		"the first version": {[]string{"mixed", "manual", "p4_src", "program", `"h7": {}`, `"h7": {"ip": "10.7.0.7", "gw": "10.7.0.1"}`}, []string{
			"s1:3 10.0.0.1/24 02:00:0a:00:00:01", "s2:2 10.7.0.7/24 00:00:0a:07:00:07 via 10.7.0.1 00:00:0a:07:00:01", "s1:1 10.0.0.3/24 02:00:0a:00:00:03"}},
	} {
		t.Run(name, func(t *testing.T) {
			same(t, c.want, described(mustParse(t, strings.NewReplacer(c.edits...).Replace(p4appText))))
		})
	}
}

func TestP4AppMistakes(t *testing.T) {
	for want, edit := range map[string][2]string{
		`:1: topology: assignment_strategy: unknown value "mixd"; did you mean "mixed"?`: {"mixed", "mixd"},
		`:2: link: unknown host or switch "wbe"; did you mean "web"?`:                    {`["web"`, `["wbe"`},
		":2: link: host h1 is already linked":                                            {`["h7"`, `["h1"`},
		":2: link: s1:1 is already linked":                                               {`"bw": 50`, `"port1": 1`},
		":3: host h8 has no link":                                                        {`"h7": {}`, `"h7": {}, "h8": {}`},
		":3: host h700: the strategy mixed numbers hosts and switches only up to 253":    {"h7", "h700"},
		":3: topology: routers: only hosts and P4 switches":                              {`"hosts"`, `"routers": {"r1": {}}, "hosts"`},
	} {
		if _, err := Parse("p4app.json", []byte(strings.ReplaceAll(p4appText, edit[0], edit[1]))); err == nil || !strings.Contains(err.Error(), "p4app.json"+want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestWhatATutorialLeavesToTheLauncher(t *testing.T) {
	top := mustParse(t, strings.Replace(tutorial, `"s1": {`, `"s1": {"cpu_port": "510", "program": "build/a.json", `, 1))
	same(t, Deployment{Owner: Owner{Program: "build/a.json", Entries: "s1.json", CPUPort: 510, ServerPort: 50051}}, top.Switches[0].Deployment)
	same(t, Owner{ServerPort: 50052, DeviceID: 1}, top.Switches[1].Owner)
	same(t, &HostSetup{Bits: 24, Interface: "eth0", Commands: []string{`echo 😀 \ud83d a/b`}}, top.Import.Hosts["h1"])
}
