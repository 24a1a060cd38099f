package config

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/format/textfile"
	"github.com/p4cert/p4cert/internal/format/units"
)

const formatVersion = 1

// Limits on one file. Every switch has a route to every host, so maxRoutes
// bounds their product.
const (
	maxFileSize = 4_000_000
	maxValues   = 2_000_000 // with aliases expanded
	maxSwitches = 4096
	maxHosts    = 8192
	maxRoutes   = 10_000_000
	maxMistakes = 25
)

// Frame sizes in bytes.
const (
	minFrame     = 60
	defaultFrame = 1514
	maxFrame     = 65535
	maxOverhead  = 255
)

// Load reads the topology file at path. See Parse.
func Load(path string) (*Topology, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

// Parse reads a topology, a topology.json of the P4 tutorials or a p4app.json of
// P4-Utils. The name appears in messages, and relative paths are resolved against
// its folder. The error lists the mistakes found, one "file:line: cause" a line.
func Parse(name string, data []byte) (*Topology, error) {
	text, err := decode(name, data)
	if err != nil {
		return nil, err
	}
	return parse(name, text)
}

func decode(name string, data []byte) ([]byte, error) {
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: %w: the limit is %s", name, textfile.ErrTooLarge, units.FormatSize(maxFileSize))
	}
	text, err := io.ReadAll(textfile.NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// parser builds one Topology. It carries on after a mistake, to find the rest.
type parser struct {
	report
	top *Topology
	// root is the mapping that top was read from.
	root *yaml.Node

	classes  []classSpec
	switches map[string]*Switch
	hosts    map[string]*Host
	// nodes holds every switch's and host's name, by its lower case.
	nodes map[string]string
	// linked holds the line on which each endpoint was first used.
	linked map[Endpoint]int
	// routed is set once the routes are complete and free of loops.
	routed bool
}

func parse(name string, text []byte) (*Topology, error) {
	p, err := read(name, text)
	if err != nil {
		return nil, err
	}
	return p.top, nil
}

func read(name string, text []byte) (*parser, error) {
	p := &parser{
		report:   report{file: name},
		top:      &Topology{File: name, Tick: 20 * time.Millisecond, MaxPacket: defaultFrame},
		switches: map[string]*Switch{},
		hosts:    map[string]*Host{},
		nodes:    map[string]string{},
		linked:   map[Endpoint]int{},
	}
	switch root := p.document(text); {
	case root == nil:
	case isTutorial(root):
		p.readTutorial(root)
	case isP4App(root):
		p.readP4App(root)
	default:
		p.readTopology(root)
	}
	if p.failures == 0 {
		p.checkSorting()
	}
	return p, p.err()
}

func (p *parser) readTopology(root *yaml.Node) {
	p.root = root
	if !p.hasVersion(root, formatVersion) {
		return
	}
	// Sections refer to each other, so they are read in a fixed order below.
	var classes, switches, hosts, links, routes, limits, traffic, contracts, calibration, control *yaml.Node
	given := p.object(root, "", keys{
		"version":     ignored,
		"tick":        scalar(&p.top.Tick, durationIn(10*time.Microsecond, time.Minute)),
		"max_packet":  scalar(&p.top.MaxPacket, frameSize(maxFrame)),
		"min_packet":  scalar(&p.top.MinPacket, frameSize(maxFrame)),
		"classes":     deferred(&classes),
		"switches":    deferred(&switches),
		"hosts":       deferred(&hosts),
		"links":       deferred(&links),
		"routes":      deferred(&routes),
		"limits":      deferred(&limits),
		"traffic":     deferred(&traffic),
		"contracts":   deferred(&contracts),
		"calibration": deferred(&calibration),
		"control":     deferred(&control),
	})
	p.require(root, "the topology", given, "classes", "switches", "links")
	controlKeys := p.readControl(control)
	if classes != nil {
		p.readClasses(classes)
	}
	if switches != nil {
		p.readSwitches(switches)
	}
	if len(p.classes) == 0 || len(p.switches) == 0 || links == nil {
		return
	}
	wired := p.readLinks(links)
	p.readHosts(hosts)
	if overrides := p.readRoutes(routes); wired {
		p.route(overrides)
	}
	if wired {
		p.readMatches()
	}
	t := p.top
	if !given.has("max_packet") && slices.ContainsFunc(t.Matches, func(m Match) bool { return m.reads(classify.Tagged) }) {
		t.MaxPacket = taggedFrame
	}
	if t.MinPacket > t.MaxPacket {
		p.fail(given["min_packet"], "min_packet: %d bytes is above max_packet, which is %d", t.MinPacket, t.MaxPacket)
	}
	p.checkControl(controlKeys)
	if wired {
		p.readLimits(limits)
		p.readContracts(contracts)
	}
	p.readTraffic(traffic)
	if calibration != nil {
		p.calibrate(calibration)
	}
	p.checkPipelines()
}
