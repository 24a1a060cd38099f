package guest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
)

const (
	tagTable     = Prefix + "class_tag"
	firstTable   = Prefix + "port_config"
	tagType      = "p4cert_tag_t"
	ethernetBits = 112
)

// code is what is needed of BMv2's JSON.
type code struct {
	Errors      [][]any
	HeaderTypes []struct {
		Name   string
		Fields [][]any // a name, and a width in bits
	} `json:"header_types"`
	Headers []struct {
		Name string
		Type string `json:"header_type"`
	}
	Deparsers []struct{ Order []string }
	Parsers   []struct {
		States []struct {
			Ops []primitive `json:"parser_ops"`
		} `json:"parse_states"`
	}
	Actions []struct {
		ID         int
		Primitives []primitive
	}
	Pipelines []struct {
		Name                 string
		First                string `json:"init_table"`
		Tables, Conditionals []node
	}
}

// primitive is a step of an action or a parser, or an operand of one.
type primitive struct {
	Op         string
	Parameters []primitive
	Type       string
	Value      any
}

// node is a table or a condition. The next after the last is empty.
type node struct {
	Name    string
	Actions []int             `json:"action_ids"`
	Next    map[string]string `json:"next_tables"`
	True    string            `json:"true_next"`
	False   string            `json:"false_next"`
}

func read(compiled []byte) (*code, error) {
	c := new(code)
	if err := json.Unmarshal(compiled, c); err != nil {
		return nil, fmt.Errorf("the program is not BMv2's JSON: %w", err)
	}
	return c, nil
}

func (c *code) declares(member string) bool {
	return slices.ContainsFunc(c.Errors, func(e []any) bool { return len(e) > 0 && e[0] == member })
}

// header returns the type, the fields' names and the size of a header.
func (c *code) header(name string) (kind string, fields []string, bits float64) {
	for _, h := range c.Headers {
		if h.Name == name {
			kind = h.Type
		}
	}
	for _, t := range c.HeaderTypes {
		for _, f := range t.Fields {
			if t.Name == kind && len(f) > 1 {
				width, _ := f[1].(float64)
				fields, bits = append(fields, fmt.Sprint(f[0])), bits+width
			}
		}
	}
	return kind, fields, bits
}

func (c *code) emitted() (headers []string) {
	for _, d := range c.Deparsers {
		headers = append(headers, d.Order...)
	}
	return headers
}

func (c *code) emitsTag() bool {
	var before float64
	for _, name := range c.emitted() {
		kind, _, bits := c.header(name)
		if kind == tagType {
			return before == ethernetBits
		}
		before = bits
	}
	return false
}

// leaks lists the ways in which the program can put bytes in a queue that no meter counted for it.
func (c *code) leaks(info *configv1.P4Info) (ways []string) {
	note := func(way string) {
		if !slices.Contains(ways, way) {
			ways = append(ways, way)
		}
	}
	for _, p := range c.primitives() {
		switch p.Op {
		case "clone_ingress_pkt_to_egress", "clone_egress_pkt_to_egress":
			note("clones that skip the meters")
		case "resubmit", "recirculate":
			note("packets that pass ingress twice")
		case "add_header", "assign_header", "assign_header_stack", "assign_union", "assign_union_stack":
			// BMv2's meters count a packet as it arrived.
			if c.lengthens(p.target(), info) {
				note("added headers that the meters don't count")
			}
		default:
			if p.target() == "[standard_metadata mcast_grp]" && !p.assignsZero() {
				note("multicast copies that skip the meters")
			}
		}
	}
	if c.skipsTag() {
		note("a way through egress that skips P4CertEgress")
	}
	return ways
}

func (c *code) primitives() (all []primitive) {
	for _, action := range c.Actions {
		all = append(all, action.Primitives...)
	}
	for _, parser := range c.Parsers {
		for _, state := range parser.States {
			for _, op := range state.Ops {
				all = append(append(all, op), op.Parameters...) // An action's primitive is wrapped.
			}
		}
	}
	return all
}

// target is the header or field that p may write.
func (p primitive) target() string {
	if len(p.Parameters) == 0 {
		return ""
	}
	return fmt.Sprint(p.Parameters[0].Value)
}

func (p primitive) assignsZero() bool {
	return p.Op == "assign" && len(p.Parameters) == 2 && p.Parameters[1].Type == "hexstr" && strings.Trim(fmt.Sprint(p.Parameters[1].Value), "0x") == ""
}

// lengthens reports whether a header, stack or union goes out on a link.
func (c *code) lengthens(name string, info *configv1.P4Info) bool {
	kind, fields, _ := c.header(name)
	for _, h := range info.GetControllerPacketMetadata() {
		if slices.EqualFunc(h.GetMetadata(), fields, func(m *configv1.ControllerPacketMetadata_Metadata, f string) bool { return m.GetName() == f }) {
			return false
		}
	}
	return kind != tagType && slices.ContainsFunc(c.emitted(), func(h string) bool {
		return h == name || strings.HasPrefix(h, name+"[") || strings.HasPrefix(h, name+".")
	})
}

// skipsTag reports whether egress can end before the table that names the class.
func (c *code) skipsTag() bool {
	steps, ends := c.walk("egress", "", tagTable)
	return ends || slices.ContainsFunc(steps, func(p primitive) bool { return p.Op == "exit" })
}

// movesLate reports whether ingress can choose a port after the meters.
func (c *code) movesLate() bool {
	steps, _ := c.walk("ingress", firstTable, "")
	return slices.ContainsFunc(steps, func(p primitive) bool { return p.target() == "[standard_metadata egress_spec]" })
}

// walk follows a pipeline from a table, or from its start, and not into the table stop.
// It returns all that can be done on the way, and whether that can reach the end.
func (c *code) walk(pipeline, from, stop string) (steps []primitive, ends bool) {
	nodes, actions := map[string]node{}, map[int][]primitive{}
	var open []string
	for _, p := range c.Pipelines {
		if p.Name == pipeline {
			for _, n := range slices.Concat(p.Tables, p.Conditionals) {
				nodes[n.Name] = n
			}
			open = append(open, cmp.Or(from, p.First))
		}
	}
	for _, a := range c.Actions {
		actions[a.ID] = a.Primitives
	}
	delete(nodes, stop)
	for ; len(open) > 0; open = open[1:] {
		n, unvisited := nodes[open[0]]
		ends = ends || open[0] == ""
		for _, id := range n.Actions {
			steps = append(steps, actions[id]...)
		}
		if delete(nodes, open[0]); unvisited && n.Next == nil {
			open = append(open, n.True, n.False)
		}
		for _, next := range n.Next {
			open = append(open, next)
		}
	}
	return steps, ends
}
