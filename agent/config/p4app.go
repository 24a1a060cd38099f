package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/queue"
)

// firstP4UtilsPort is where P4-Utils' first switch serves P4Runtime.
const firstP4UtilsPort = 9559

// p4app is a p4app.json of P4-Utils while it is read.
type p4app struct {
	*importer
	// early marks the format's first version, which says "program" for "p4_src",
	// numbers ports in the file's order, and assigns "mixed" addresses by default.
	early      bool
	gatewayARP bool
	appHosts   map[string]*appHost
	links      []*appLink
}

type appHost struct {
	entry
	setup   HostSetup
	ip, mac *yaml.Node
	// link has the host as its end number side.
	link *appLink
	side int
}

type appLink struct {
	// line is zero for a link to cpuBridge.
	line      int
	ends      [2]appEnd
	bandwidth *yaml.Node
}

type appEnd struct {
	node          string
	port          int
	name, ip, mac *yaml.Node
}

// cpuBridge is the node to which P4-Utils links a switch that has "cpu_port".
const cpuBridge = "sw-cpu"

func isP4App(root *yaml.Node) bool {
	topology := lookup(root, "topology")
	return topology != nil && topology.Kind == yaml.MappingNode && lookup(root, "classes") == nil
}

func (p *parser) readP4App(root *yaml.Node) {
	a := &p4app{importer: p.newImporter(P4Utils, root.Line), gatewayARP: true, appHosts: map[string]*appHost{}}
	a.SubnetARP = true
	var program string
	given := a.some(root, "", keys{
		"p4_src": scalar(&program, shortText), "program": scalar(&program, shortText),
		"exec_scripts": a.unused("exec_scripts"), "tasks_file": a.unused("tasks_file"),
	})
	a.early = given.has("program") && !given.has("p4_src")

	strategy := "manual"
	if a.early {
		strategy = "mixed"
	}
	var hosts, switches, links, defaults, bandwidth *yaml.Node
	topology := lookup(root, "topology")
	given = a.some(topology, "topology", a.withDefaults(&bandwidth, "default_", keys{
		"assignment_strategy": scalar(&strategy, oneOf("l2", "mixed", "l3", "manual")),
		"hosts":               deferred(&hosts), "switches": deferred(&switches), "links": deferred(&links), "default": deferred(&defaults),
		"routers": func(n *yaml.Node) error {
			if len(n.Content) > 0 {
				return errors.New("only hosts and P4 switches can be built")
			}
			return nil
		},
	}))
	p.require(topology, "topology", given, "switches", "links")
	a.some(defaults, "default", a.withDefaults(&bandwidth, "", keys{}))
	for _, e := range p.entries(switches, "switches") {
		a.readSwitch(e, program)
	}
	for _, e := range p.entries(hosts, "hosts") {
		a.readHost(e)
	}
	for _, n := range p.items(links, "links") {
		a.readLink(n, bandwidth)
	}
	if p.failures > 0 {
		return
	}
	a.numberSwitches()
	a.numberPorts()
	a.assign(strategy)
	a.finish()
}

// withDefaults adds the keys that hold for all links and hosts. The first version puts "default_" before a link's.
func (a *p4app) withDefaults(bandwidth **yaml.Node, before string, known keys) keys {
	known["auto_arp_tables"], known["auto_gw_arp"] = scalar(&a.SubnetARP, boolean), scalar(&a.gatewayARP, boolean)
	return a.withShaping(bandwidth, before, known)
}

func (a *p4app) withShaping(bandwidth **yaml.Node, before string, known keys) keys {
	known[before+"bw"] = deferred(bandwidth)
	for _, key := range []string{"delay", "loss", "max_queue_size", "queue_length"} {
		known[before+key] = a.unused(key)
	}
	return known
}

func (a *p4app) readSwitch(e entry, program string) {
	owner := a.newSwitch(e)
	owner.Program = program
	a.some(e.value, "switch "+e.key, keys{
		"p4_src": scalar(&owner.Program, shortText), "program": scalar(&owner.Program, shortText),
		"cli_input":           scalar(&owner.Commands, shortText),
		"cpu_port":            scalar(&owner.CPUInterface, boolean),
		"device_id":           scalar(&owner.DeviceID, unsigned),
		"grpc_port":           scalar(&owner.ServerPort, integerIn(1, 65535)),
		"priority_queues_num": a.unused("priority_queues_num"),
	})
}

func (a *p4app) readHost(e entry) {
	h := &appHost{entry: e}
	a.appHosts[e.key] = h
	a.some(e.value, "host "+e.key, keys{
		"ip": deferred(&h.ip), "mac": deferred(&h.mac), "commands": commands(&h.setup.Commands), "dhcp": a.unused("dhcp"),
		"gw": scalar(&h.setup.Gateway, gateway), "defaultRoute": scalar(&h.setup.Gateway, gateway),
	})
}

// gateway reads an address, or the route "via" one.
func gateway(s string) (netip.Addr, error) {
	return hostIP(s[strings.LastIndex(s, " ")+1:])
}

func (a *p4app) readLink(n, bandwidth *yaml.Node) {
	parts := oneOrMore(n)
	if len(parts) < 2 || len(parts) > 3 {
		a.fail(n.Line, `link: expected two ends and perhaps options, like ["h1", "s1", {"bw": 10}]`)
		return
	}
	link := &appLink{line: n.Line, bandwidth: bandwidth}
	known := a.withShaping(&link.bandwidth, "", keys{})
	for i := range link.ends {
		end, side := &link.ends[i], fmt.Sprint(i+1)
		end.node = strings.TrimSpace(parts[i].Value)
		known["intfName"+side], known["addr"+side] = deferred(&end.name), deferred(&end.mac)
		known["params"+side] = func(n *yaml.Node) error {
			a.some(n, "link", keys{"ip": deferred(&end.ip)})
			return nil
		}
		switch h := a.appHosts[end.node]; {
		case h != nil && h.link != nil:
			a.fail(parts[i].Line, "link: host %s is already linked on line %d, and can have only one link", end.node, h.link.line)
		case h != nil:
			h.link, h.side = link, i
		case a.owners[end.node] != nil:
			known["port"+side] = scalar(&end.port, integerIn(1, queue.MaxPort))
		case !a.full():
			a.fail(parts[i].Line, "link: %v", unknown("host or switch", end.node, append(a.hostOrder(), a.switchOrder()...)))
		}
	}
	if len(parts) == 3 {
		a.some(parts[2], "link", known)
	}
	a.links = append(a.links, link)
}

func (a *p4app) hostOrder() []string { return slices.SortedFunc(maps.Keys(a.appHosts), compareNames) }

// numbers hands out the lowest that are free.
type numbers struct {
	taken map[int]bool
	next  int
}

func numbersFrom(first int) *numbers { return &numbers{map[int]bool{}, first} }

func (n *numbers) take() int {
	for n.taken[n.next] {
		n.next++
	}
	n.taken[n.next] = true
	return n.next
}

func (a *p4app) numberSwitches() {
	ids, ports := numbersFrom(1), numbersFrom(firstP4UtilsPort)
	for name, owner := range a.owners {
		if n, named := numberIn(name, "s"); a.early && named {
			owner.DeviceID = uint64(n)
		}
		ids.taken[int(owner.DeviceID)], ports.taken[owner.ServerPort] = true, true
	}
	for _, name := range a.switchOrder() {
		owner := a.owners[name]
		if owner.DeviceID == 0 {
			owner.DeviceID = uint64(ids.take())
		}
		if owner.ServerPort == 0 {
			owner.ServerPort = ports.take()
		}
	}
}

// numberPorts sorts the links by their ends' names, gives each switch's the free ports in turn, and passes them on.
func (a *p4app) numberPorts() {
	free := map[string]*numbers{}
	for name, owner := range a.owners {
		if free[name] = numbersFrom(1); owner.CPUInterface {
			a.links = append(a.links, &appLink{ends: [2]appEnd{{node: name}, {node: cpuBridge}}})
		}
	}
	if !a.early {
		slices.SortStableFunc(a.links, func(x, y *appLink) int {
			return cmp.Or(compareNames(x.ends[0].node, y.ends[0].node), compareNames(x.ends[1].node, y.ends[1].node))
		})
	}
	for _, link := range a.links {
		for _, end := range link.ends {
			if end.port != 0 {
				free[end.node].taken[end.port] = true
			}
		}
	}
	for _, link := range a.links {
		var ends, names []*yaml.Node
		for i := range link.ends {
			end := &link.ends[i]
			text := end.node
			if free[end.node] != nil {
				if end.port == 0 {
					end.port = free[end.node].take()
				}
				text, names = fmt.Sprintf("%s:%d", end.node, end.port), append(names, end.name)
			}
			ends = append(ends, textAt(link.line, text))
		}
		if link.line == 0 {
			a.owners[link.ends[0].node].CPUPort = link.ends[0].port
			continue
		}
		written := a.newLink(link.line, ends[0], ends[1], link.bandwidth)
		for i, name := range names {
			if name != nil {
				put(written, [...]string{"interface", "to_interface"}[i], name)
			}
		}
	}
}
