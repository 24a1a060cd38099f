package config

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Rewrite returns the topology in data as a file that can be read from any
// folder, in which each switch has only the keys that describe gives it, less
// those that are empty. Traffic is left out, and so is a calibration that lacks
// a switch's new target. The name is as for Parse.
func Rewrite(name string, data []byte, describe func(*Switch) map[string]string) ([]byte, error) {
	text, err := decode(name, data)
	if err != nil {
		return nil, err
	}
	p, err := read(name, text)
	if err != nil {
		return nil, err
	}
	switches, calibrated := mappingAt(1), true
	for _, sw := range p.top.Switches {
		given, s := describe(sw), mappingAt(1)
		for _, key := range slices.Sorted(maps.Keys(given)) {
			if given[key] != "" {
				put(s, key, textAt(1, given[key]))
			}
		}
		put(switches, sw.Name, s)
		for _, port := range sw.Certified() {
			if target := Target(given["target"]); target == Embedded || target == BMv2HTB {
				_, found := port.Measured(target)
				calibrated = calibrated && found
			}
		}
	}

	root := mappingAt(1)
	for _, e := range p.entries(p.root, "") {
		switch strings.ToLower(e.key) {
		case "switches":
			put(root, e.key, switches)
		case "traffic":
		case "calibration":
			path, _ := p.path(strings.TrimSpace(e.value.Value)) // it has been read once
			if path, err = filepath.Abs(path); err == nil && calibrated {
				put(root, e.key, textAt(1, path))
			}
		default:
			put(root, e.key, expand(e.value))
		}
	}
	return yaml.Marshal(root)
}

// expand copies n with its aliases written out, and without comments.
func expand(n *yaml.Node) *yaml.Node {
	n = resolve(n)
	c := &yaml.Node{Kind: n.Kind, Style: n.Style, Tag: n.Tag, Value: n.Value}
	for _, child := range n.Content {
		c.Content = append(c.Content, expand(child))
	}
	return c
}
