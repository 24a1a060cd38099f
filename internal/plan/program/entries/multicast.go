package entries

import (
	"errors"
	"fmt"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
)

func (s *script) createGroup(args []string) error {
	id, err := whole(args[0], 1, maxGroup)
	if err != nil {
		return err
	} else if first := s.groups[id]; first != nil {
		return fmt.Errorf("group %d was created on line %d", id, first.line)
	}
	s.groups[id] = &group{line: s.line}
	return nil
}

func (s *script) group(text string) (uint32, error) {
	id, err := whole(text, 1, maxGroup)
	if err == nil && s.groups[id] == nil {
		err = fmt.Errorf("there is no group %d; mc_mgrp_create makes one", id)
	}
	return id, err
}

func (s *script) destroyGroup(args []string) error {
	id, err := s.group(args[0])
	delete(s.groups, id)
	return err
}

func (s *script) node(text string) (uint32, error) {
	handle, err := whole(text, 0, maxPriority)
	if err == nil && (int(handle) >= len(s.nodes) || s.nodes[handle] == nil) {
		err = fmt.Errorf("there is no node %d; mc_node_create numbers them from 0", handle)
	}
	return handle, err
}

func (s *script) createNode(args []string) error {
	rid, err := whole(args[0], 0, maxInstance)
	// As in BMv2, a destroyed node's handle is used again.
	handle := slices.IndexFunc(s.nodes, func(n *multicastNode) bool { return n == nil })
	if handle < 0 {
		handle, s.nodes = len(s.nodes), append(s.nodes, nil)
	}
	if handle >= maxNodes {
		s.nodes = s.nodes[:maxNodes]
		return fmt.Errorf("too many nodes; the limit is %d", maxNodes)
	}
	s.nodes[handle] = &multicastNode{rid: rid}
	return errors.Join(err, s.nodes[handle].setPorts(args[1:]))
}

func (s *script) updateNode(args []string) error {
	handle, err := s.node(args[0])
	if err != nil {
		return err
	}
	return s.nodes[handle].setPorts(args[1:])
}

func (s *script) destroyNode(args []string) error {
	handle, err := s.node(args[0])
	if err == nil {
		s.nodes[handle] = nil
	}
	return err
}

func (s *script) associate(args []string, join bool) error {
	id, err := s.group(args[0])
	if err != nil {
		return err
	}
	handle, err := s.node(args[1])
	switch {
	case err != nil:
		return err
	case join && s.nodes[handle].group != nil:
		return fmt.Errorf("node %d is in a group already", handle)
	case join:
		s.nodes[handle].group = s.groups[id]
	case s.nodes[handle].group != s.groups[id]:
		return fmt.Errorf("node %d is not in group %d", handle, id)
	default:
		s.nodes[handle].group = nil
	}
	return nil
}

func (s *script) replicasOf(g *group) (all []*p4v1.Replica) {
	for _, n := range s.nodes {
		if n != nil && n.group == g {
			all = append(all, n.replicas...)
		}
	}
	return all
}

func (s *script) mirror(args []string, toGroup bool) error {
	id, err := whole(args[0], 1, maxSession)
	if err != nil {
		return err
	}
	to := session{line: s.line}
	if toGroup {
		to.group, err = whole(args[1], 1, maxGroup)
	} else {
		to.port, err = whole(args[1], 0, maxPort)
	}
	s.sessions[id] = to
	return err
}

const maxNodes = 4096

type multicastNode struct {
	rid      uint32
	replicas []*p4v1.Replica
	group    *group
}

func (n *multicastNode) setPorts(words []string) error {
	n.replicas = nil
	for _, word := range words {
		if word == "|" {
			return errors.New("P4Runtime has no link aggregation groups; list the ports")
		}
		port, err := whole(word, 0, maxPort)
		if err != nil {
			return err
		}
		n.replicas = append(n.replicas, replica(port, n.rid))
	}
	return nil
}
