package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
)

const (
	maxFlows = 20_000
	// defaultBurstPackets is the mean length of a bursty flow's bursts.
	defaultBurstPackets = 10
)

func (p *parser) readTraffic(section *yaml.Node) {
	for i, n := range p.items(section, "traffic") {
		if i == maxFlows {
			p.fail(n.Line, "traffic: too many flows; the limit is %d", maxFlows)
			return
		}
		p.top.Traffic = append(p.top.Traffic, p.readFlow(n))
	}
}

func (p *parser) readFlow(n *yaml.Node) Flow {
	f := Flow{Pos: p.at(n.Line), Kind: Steady, Packet: p.top.MaxPacket}
	before := p.failures
	given := p.object(n, "flow", keys{
		"class":  scalar(&f.Class, p.top.Class),
		"from":   scalar(&f.From, p.host),
		"to":     scalar(&f.To, p.host),
		"kind":   scalar(&f.Kind, oneOf(Steady, Bursty, Worst, Capture)),
		"rate":   scalar(&f.Rate, positive(units.ParseRate)),
		"burst":  scalar(&f.Burst, positive(units.ParseSize)),
		"packet": scalar(&f.Packet, frameSize(p.top.MaxPacket)),
		"file":   scalar(&f.File, p.path),
		"tcp":    scalar(&f.TCP, boolean),
	})
	p.require(n, "a flow", given, "class", "from", "to")
	if p.failures > before || p.full() {
		return f
	}

	if given.has("file") && !given.has("kind") {
		f.Kind = Capture
	}
	what := fmt.Sprintf("a %s flow", f.Kind)
	switch f.Kind {
	case Steady, Bursty:
		p.require(n, what, given, "rate")
	case Capture:
		p.require(n, what, given, "file")
	}
	if given.has("file") && f.Kind != Capture {
		p.fail(given["file"], "flow: %s takes no file; use \"kind: pcap\"", what)
	}
	if given.has("burst") && (f.Kind == Steady || f.Kind == Capture) {
		p.fail(given["burst"], "flow: %s takes no burst; use \"kind: bursty\"", what)
	}
	if f.Kind == Bursty && f.Burst == 0 {
		f.Burst = float64(defaultBurstPackets * f.Packet)
	}
	switch {
	case f.From == f.To:
		p.fail(n.Line, "flow: from and to are both %s", f.From.Name)
	case p.routed && p.switches[f.From.At.Node].portTo(f.To) == nil:
		p.fail(n.Line, "flow: no path leads from %s to %s", f.From.Name, f.To.Name)
	}
	return f
}

// path resolves a file's name against the topology's folder. It opens nothing.
func (p *parser) path(s string) (string, error) {
	if s == "" || strings.ContainsFunc(s, unicode.IsControl) {
		return "", fmt.Errorf("%.40q is not a file's name", s)
	}
	if filepath.IsAbs(s) {
		return s, nil
	}
	return filepath.Join(filepath.Dir(p.file), s), nil
}
