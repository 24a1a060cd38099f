package check

import (
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Change sets one key of a topology's file.
type Change struct {
	// Path leads to the key from the top of the file. A number is a position in a list, from 0.
	Path  []string `json:"path"`
	Value string   `json:"value"`

	// text words it, given its value, and raises says which way it moves that.
	text   func(value string) string
	raises bool
}

// edited returns a copy of a file's root with the changes made, and its aliases written out.
func edited(root *yaml.Node, changes []Change) *yaml.Node {
	root = expanded(root)
	for _, c := range changes {
		node := root
		for _, key := range c.Path {
			node = child(node, key)
		}
		*node = yaml.Node{Kind: yaml.ScalarNode, Value: c.Value}
	}
	return root
}

func expanded(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	c := &yaml.Node{Kind: n.Kind, Style: n.Style, Tag: n.Tag, Value: n.Value}
	for _, part := range n.Content {
		c.Content = append(c.Content, expanded(part))
	}
	return c
}

// child returns an item of a list or the value of a key, which it adds if need be.
func child(n *yaml.Node, key string) *yaml.Node {
	if i, err := strconv.Atoi(key); err == nil && n.Kind == yaml.SequenceNode && i < len(n.Content) {
		return n.Content[i]
	}
	if n.Kind != yaml.MappingNode {
		*n = yaml.Node{Kind: yaml.MappingNode}
	}
	for i := 0; i < len(n.Content); i += 2 {
		if strings.EqualFold(strings.TrimSpace(n.Content[i].Value), key) {
			return n.Content[i+1]
		}
	}
	n.Content = append(n.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: key}, &yaml.Node{Kind: yaml.MappingNode})
	return n.Content[len(n.Content)-1]
}
