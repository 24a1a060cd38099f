package config

import (
	"regexp"

	"go.yaml.in/yaml/v3"
)

// firstTutorialPort is where the tutorials' first switch serves P4Runtime, as device 0.
const firstTutorialPort = 50051

var tutorialPort = regexp.MustCompile(`^(.+)-p(\d+)$`)

// isTutorial recognises the format by its links, which are lists, and its lack of classes.
func isTutorial(root *yaml.Node) bool {
	links := lookup(root, "links")
	return links != nil && links.Kind == yaml.SequenceNode && len(links.Content) > 0 &&
		resolve(links.Content[0]).Kind == yaml.SequenceNode && lookup(root, "classes") == nil
}

// readTutorial reads a topology.json of the P4 tutorials.
func (p *parser) readTutorial(root *yaml.Node) {
	m := p.newImporter(Tutorial, root.Line)
	for _, e := range p.entries(lookup(root, "switches"), "switches") {
		owner := m.newSwitch(e)
		m.some(e.value, "switch "+e.key, keys{
			"program":         scalar(&owner.Program, shortText),
			"runtime_json":    scalar(&owner.Entries, shortText),
			"cli_input":       scalar(&owner.Commands, shortText),
			"cpu_port":        scalar(&owner.CPUPort, cpuPort),
			"priority_queues": m.unused("priority_queues"),
		})
	}
	for i, name := range m.switchOrder() {
		m.owners[name].ServerPort, m.owners[name].DeviceID = firstTutorialPort+i, uint64(i)
	}
	for _, e := range p.entries(lookup(root, "hosts"), "hosts") {
		var ip, mac *yaml.Node
		setup := &HostSetup{Interface: "eth0"}
		m.some(e.value, "host "+e.key, keys{"ip": deferred(&ip), "mac": deferred(&mac), "commands": commands(&setup.Commands)})
		m.newHost(e, setup, ip, mac, mininetBits)
	}
	for _, n := range p.items(lookup(root, "links"), "links") {
		m.tutorialLink(n)
	}
	m.finish()
}

// tutorialLink rewrites [node, node, latency, Mbit/s], whose last two are optional.
func (m *importer) tutorialLink(n *yaml.Node) {
	parts := oneOrMore(n)
	if len(parts) < 2 || len(parts) > 4 {
		m.fail(n.Line, `link: expected two ends, like ["h1", "s1-p1"]`)
		return
	}
	var ends [2]*yaml.Node
	for i := range ends {
		end := parts[i].Value
		if port := tutorialPort.FindStringSubmatch(end); port != nil {
			end = port[1] + ":" + port[2]
		} else if !m.full() && lookup(m.hostNodes, end) == nil {
			m.fail(parts[i].Line, `link: %.40q is neither one of the hosts nor a switch's port, like "s1-p1"`, end)
		}
		ends[i] = textAt(parts[i].Line, end)
	}
	if parts = append(parts, nil, nil); !isNull(parts[2]) {
		_ = m.unused("a link's latency")(parts[2]) // it never fails
	}
	m.newLink(n.Line, ends[0], ends[1], parts[3])
}
