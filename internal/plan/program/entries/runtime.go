package entries

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/format/textfile"
)

// Runtime is an sN-runtime.json of the P4 tutorials.
type Runtime struct {
	// P4Info and BMv2JSON are the program's files as it names them, or empty.
	P4Info, BMv2JSON string

	file string
	root *node
}

// LoadRuntime reads the file at path.
func LoadRuntime(path string) (*Runtime, error) {
	text, err := textfile.Read(path, maxSize)
	if err != nil {
		return nil, err
	}
	root, err := parseTree(path, text)
	if err != nil {
		return nil, err
	}
	r := &reader{file: path}
	if !r.isObject(root, "target", "p4info", "bmv2_json", "table_entries", "multicast_group_entries", "clone_session_entries") {
		return nil, errors.Join(r.mistakes...)
	}
	if target := root.get("target"); target != nil && !strings.EqualFold(target.text, "bmv2") {
		return nil, fmt.Errorf("%s:%d: target: %.40q is not \"bmv2\"", path, target.line, target.text)
	}
	absent := &node{}
	return &Runtime{cmp.Or(root.get("p4info"), absent).text, cmp.Or(root.get("bmv2_json"), absent).text, path, root}, nil
}

// Entries returns the file's writes to a program. The error lists the mistakes found, one "file:line: cause" a line.
func (f *Runtime) Entries(info *configv1.P4Info) ([]Entry, error) {
	r := &reader{file: f.file, info: info}
	for _, n := range r.list(f.root, "table_entries") {
		if r.isObject(n, "table", "match", "action_name", "action_params", "default_action", "priority") && r.has(n, "table", "action_name") {
			r.tableEntry(n)
		}
	}
	for _, n := range r.list(f.root, "multicast_group_entries") {
		if r.isObject(n, "multicast_group_id", "replicas") && r.has(n, "multicast_group_id", "replicas") {
			r.addGroup(n.line, &p4v1.MulticastGroupEntry{MulticastGroupId: r.whole(n, "multicast_group_id", 1, maxGroup), Replicas: r.replicas(n)})
		}
	}
	for _, n := range r.list(f.root, "clone_session_entries") {
		if r.isObject(n, "clone_session_id", "replicas", "packet_length_bytes") && r.has(n, "clone_session_id", "replicas") {
			r.addSession(n.line, &p4v1.CloneSessionEntry{
				SessionId: r.whole(n, "clone_session_id", 1, maxSession), Replicas: r.replicas(n),
				PacketLengthBytes: int32(r.whole(n, "packet_length_bytes", 0, math.MaxUint16)),
			})
		}
	}
	return r.result()
}

// isObject checks that n is an object, with no key twice. The tutorials skip keys that they don't
// know, so users keep comments in them. Only one that looks like a known key misspelt is a mistake.
func (r *reader) isObject(n *node, known ...string) bool {
	if r.full() {
		return false
	} else if n.opens != '{' {
		r.fail(n.line, errors.New(`expected an object, like {"key": "value"}`))
		return false
	}
	before, lines := len(r.mistakes), map[string]int{}
	for _, part := range n.parts {
		if lines[part.key] != 0 && (known == nil || slices.Contains(known, part.key)) {
			r.fail(part.line, fmt.Errorf("%.80q is given twice, first on line %d", part.key, lines[part.key]))
		}
		lines[part.key] = part.line
	}
	for _, part := range n.parts {
		if slices.Contains(known, part.key) {
			continue
		}
		if meant := suggest.Closest(part.key, known); meant != "" && lines[meant] == 0 {
			r.fail(part.line, fmt.Errorf("unknown key %.40q; did you mean %q?", part.key, meant))
		}
	}
	return len(r.mistakes) == before
}

func (r *reader) has(n *node, needed ...string) bool {
	for _, key := range needed {
		if n.get(key) == nil {
			r.fail(n.line, fmt.Errorf("this entry needs %q", key))
			return false
		}
	}
	return true
}

func (r *reader) list(n *node, key string) []*node {
	list := cmp.Or(n.get(key), &node{opens: '['})
	if list.opens != '[' {
		r.fail(list.line, fmt.Errorf("%s: expected a list", key))
		return nil
	}
	return list.parts
}

func (r *reader) members(n *node, key string) []*node {
	if object := n.get(key); object != nil && r.isObject(object) {
		return object.parts
	}
	return nil
}

// whole gives zero for an absent key.
func (r *reader) whole(n *node, key string, low, high uint32) uint32 {
	if n = n.get(key); n == nil {
		return 0
	}
	v, err := whole(n.text, low, high)
	if err != nil {
		r.fail(n.line, fmt.Errorf("%s: %w", key, err))
	}
	return v
}

func (r *reader) replicas(n *node) (all []*p4v1.Replica) {
	for _, n := range r.list(n, "replicas") {
		if r.isObject(n, "egress_port", "instance") && r.has(n, "egress_port") {
			all = append(all, replica(r.whole(n, "egress_port", 0, maxPort), r.whole(n, "instance", 0, maxInstance)))
		}
	}
	return all
}

func (r *reader) tableEntry(n *node) {
	table, err := r.table(n.get("table").text)
	if err != nil {
		r.fail(n.get("table").line, err)
		return
	}
	before := len(r.mistakes)
	e := &p4v1.TableEntry{TableId: table.GetPreamble().GetId(), Priority: int32(r.whole(n, "priority", 0, maxPriority)), Action: r.tableAction(table, n)}
	if flag := n.get("default_action"); flag != nil {
		if e.IsDefaultAction = flag.text == "true"; !e.IsDefaultAction && flag.text != "false" {
			r.fail(flag.line, fmt.Errorf("default_action: %.40q is neither true nor false", flag.text))
		}
	}
	given := map[*configv1.MatchField]bool{}
	for _, key := range r.members(n, "match") {
		field, err := find("match field", key.key, table.GetMatchFields(), (*configv1.MatchField).GetName)
		if err == nil {
			given[field], err = true, addWrittenMatch(e, field, key)
		}
		if err != nil {
			r.fail(key.line, err)
		}
	}
	missing := slices.IndexFunc(table.GetMatchFields(), func(f *configv1.MatchField) bool {
		return f.GetMatchType() == configv1.MatchField_EXACT && !given[f]
	})
	switch {
	case len(r.mistakes) > before:
	case e.IsDefaultAction && (len(given) > 0 || e.Priority != 0):
		r.fail(n.line, errors.New("a default action takes no match and no priority"))
	case e.IsDefaultAction:
	case missing >= 0:
		r.fail(n.line, fmt.Errorf("the match needs %q", table.GetMatchFields()[missing].GetName()))
	case prioritised(table) && e.Priority == 0:
		r.fail(n.line, fmt.Errorf("an entry of %s needs a \"priority\" above 0; the highest wins", fullName(table)))
	case !prioritised(table) && e.Priority != 0:
		r.fail(n.line, fmt.Errorf("%s has no ternary, range or optional key, so its entries take no priority", fullName(table)))
	}
	r.addTableEntry(n.line, e)
}

// texts gives a single value, or those of a list.
func (n *node) texts() (all []string) {
	if n.opens != '[' {
		return []string{n.text}
	}
	for _, part := range n.parts {
		all = append(all, part.text)
	}
	return all
}

func addWrittenMatch(e *p4v1.TableEntry, field *configv1.MatchField, n *node) error {
	switch values, second := n.texts(), paired[field.GetMatchType()]; {
	case second == "" && len(values) == 1:
		return addMatch(e, field, values[0], "")
	case second == "":
		return fmt.Errorf("%s: expected one value", field.GetName())
	case len(values) == 2:
		return addMatch(e, field, values[0], values[1])
	default:
		return fmt.Errorf("%s: expected [value, %s]", field.GetName(), second)
	}
}

func (r *reader) tableAction(table *configv1.Table, n *node) *p4v1.TableAction {
	name := n.get("action_name")
	action, err := r.action(table, name.text)
	if err != nil {
		r.fail(name.line, err)
		return nil
	}
	params := action.GetParams()
	values := make([]string, len(params))
	for _, given := range r.members(n, "action_params") {
		param, err := find("parameter", given.key, params, (*configv1.Action_Param).GetName)
		if err == nil {
			text := strings.Join(given.texts(), ", ")
			values[slices.Index(params, param)] = text
			if _, err = value(text, param.GetBitwidth()); err != nil {
				err = fmt.Errorf("%s: %w", given.key, err)
			}
		}
		if err != nil {
			r.fail(given.line, err)
			return nil
		}
	}
	called, err := call(action, values)
	if missing := slices.Index(values, ""); missing >= 0 {
		err = fmt.Errorf("action %s needs the parameter %q", fullName(action), params[missing].GetName())
	}
	if err != nil {
		r.fail(name.line, err)
	}
	return called
}
