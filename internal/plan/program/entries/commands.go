package entries

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/format/suggest"
	"github.com/p4cert/p4cert/internal/format/textfile"
)

// script is a file of commands while it is read. P4Runtime has no multicast
// nodes, so groups and sessions are written as the last command leaves them.
type script struct {
	reader
	line int
	// nodes are by handle, which BMv2 counts from 0. A destroyed one is nil.
	nodes    []*multicastNode
	groups   map[uint32]*group
	sessions map[uint32]session
}

type group struct{ line int }

// session copies to a group, or if that is zero, to a port.
type session struct {
	line        int
	port, group uint32
}

// commands has each command's usage, of which the words in capitals are required.
var commands = map[string]struct {
	usage string
	run   func(*script, []string) error
}{
	"table_add":          {"TABLE ACTION [keys] [=> parameters] [priority]", (*script).tableAdd},
	"table_set_default":  {"TABLE ACTION [parameters]", (*script).setDefault},
	"mc_mgrp_create":     {"GROUP", (*script).createGroup},
	"mc_mgrp_destroy":    {"GROUP", (*script).destroyGroup},
	"mc_node_create":     {"RID [ports]", (*script).createNode},
	"mc_node_update":     {"NODE [ports]", (*script).updateNode},
	"mc_node_destroy":    {"NODE", (*script).destroyNode},
	"mc_node_associate":  {"GROUP NODE", func(s *script, args []string) error { return s.associate(args, true) }},
	"mc_node_dissociate": {"GROUP NODE", func(s *script, args []string) error { return s.associate(args, false) }},
	"mirroring_add":      {"SESSION PORT", func(s *script, args []string) error { return s.mirror(args, false) }},
	"mirroring_add_mc":   {"SESSION GROUP", func(s *script, args []string) error { return s.mirror(args, true) }},
}

// LoadCommands returns the writes to a program that a file for simple_switch_CLI
// asks for. The error lists the mistakes found, one "file:line: cause" a line.
func LoadCommands(path string, info *configv1.P4Info) ([]Entry, error) {
	text, err := textfile.Read(path, maxSize)
	if err != nil {
		return nil, err
	}
	s := &script{reader: reader{file: path, info: info}, groups: map[uint32]*group{}, sessions: map[uint32]session{}}
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text))) {
		s.line++
		line, _, _ = strings.Cut(line, "#")
		line, _, _ = strings.Cut(line, "//")
		if words := strings.Fields(line); len(words) > 0 && !s.full() {
			if err := s.run(words[0], words[1:]); err != nil {
				s.fail(s.line, err)
			}
		}
	}
	for _, id := range slices.Sorted(maps.Keys(s.groups)) {
		s.addGroup(s.groups[id].line, &p4v1.MulticastGroupEntry{MulticastGroupId: id, Replicas: s.replicasOf(s.groups[id])})
	}
	for _, id := range slices.Sorted(maps.Keys(s.sessions)) {
		to := s.sessions[id]
		replicas := []*p4v1.Replica{replica(to.port, 0)}
		if g := s.groups[to.group]; g != nil {
			replicas = s.replicasOf(g)
		} else if to.group != 0 {
			s.fail(to.line, fmt.Errorf("there is no group %d", to.group))
		}
		s.addSession(to.line, &p4v1.CloneSessionEntry{SessionId: id, Replicas: replicas})
	}
	return s.result()
}

func (s *script) run(name string, args []string) error {
	command, known := commands[name]
	if !known {
		names := slices.Sorted(maps.Keys(commands))
		return fmt.Errorf("the command %.40q is not supported; %s", name, suggest.Hint(name, names, "use "+strings.Join(names, ", ")))
	}
	required, _, more := strings.Cut(command.usage, "[")
	if least := len(strings.Fields(required)); len(args) < least || len(args) > least && !more {
		return fmt.Errorf("expected %s %s", name, command.usage)
	}
	return command.run(s, args)
}

func (s *script) tableAndAction(args []string) (*configv1.Table, *configv1.Action, error) {
	table, err := s.table(args[0])
	if err != nil {
		return nil, nil, err
	}
	action, err := s.action(table, args[1])
	return table, action, err
}

func (s *script) setDefault(args []string) error {
	table, action, err := s.tableAndAction(args)
	if err != nil {
		return err
	}
	called, err := call(action, slices.DeleteFunc(args[2:], func(word string) bool { return word == "=>" }))
	s.addTableEntry(s.line, &p4v1.TableEntry{TableId: table.GetPreamble().GetId(), IsDefaultAction: true, Action: called})
	return err
}

func (s *script) tableAdd(args []string) error {
	table, action, err := s.tableAndAction(args)
	if err != nil {
		return err
	}
	e, keys := &p4v1.TableEntry{TableId: table.GetPreamble().GetId()}, args[2:]
	if prioritised(table) {
		rank, err := whole(args[len(args)-1], 0, maxPriority-1)
		if err != nil || len(keys) == 0 {
			return fmt.Errorf("an entry of %s must end with its priority; the lowest wins", fullName(table))
		}
		// In P4Runtime the highest wins.
		e.Priority, keys = int32(maxPriority-rank), keys[:len(keys)-1]
	}
	var params []string
	if arrow := slices.Index(keys, "=>"); arrow >= 0 {
		keys, params = keys[:arrow], keys[arrow+1:]
	}
	if len(keys) != len(table.GetMatchFields()) {
		return fmt.Errorf("table %s takes %d keys before \"=>\", not %d", fullName(table), len(table.GetMatchFields()), len(keys))
	}
	for i, field := range table.GetMatchFields() {
		if err := addTypedMatch(e, field, keys[i]); err != nil {
			return err
		}
	}
	e.Action, err = call(action, params)
	s.addTableEntry(s.line, e)
	return err
}

var separators = map[configv1.MatchField_MatchType]string{
	configv1.MatchField_LPM: "/", configv1.MatchField_TERNARY: "&&&", configv1.MatchField_RANGE: "->",
}

func addTypedMatch(e *p4v1.TableEntry, field *configv1.MatchField, key string) error {
	kind := field.GetMatchType()
	// BMv2 holds an optional key as a ternary one.
	if first, second, masked := strings.Cut(key, "&&&"); masked && kind == configv1.MatchField_OPTIONAL {
		mask, err := value(second, field.GetBitwidth())
		if err != nil || mask.Sign() != 0 && mask.Cmp(ones(field.GetBitwidth())) != 0 {
			return fmt.Errorf("%s: an optional key's mask must have all of its bits, or none", field.GetName())
		} else if mask.Sign() == 0 {
			return nil
		}
		key = first
	}
	if separators[kind] == "" {
		return addMatch(e, field, key, "")
	}
	first, second, found := strings.Cut(key, separators[kind])
	if !found {
		return fmt.Errorf("%s: expected a value, %q and a %s", field.GetName(), separators[kind], paired[kind])
	}
	return addMatch(e, field, first, second)
}
