package gnmiserver

import (
	"slices"
	"strings"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/sched"
)

const (
	standardModule = "openconfig-qos"
	ownModule      = "p4cert-qos"
)

// leaf is one counter in a queue's state container.
type leaf struct {
	module, name string
	value        func(*sched.Stat) uint64
}

const (
	speedLeaf  = "link-octets-per-second"
	alarmsLeaf = "debt-alarms"
)

func (l *leaf) known(s *sched.Stat) bool {
	return (s.SpeedKnown || l.name != speedLeaf) && (s.CountsDebt || l.name != alarmsLeaf)
}

// leaves begin with those that the agent reads, so that it can stop there.
var leaves = [...]leaf{
	{ownModule, "current-queue-len", func(s *sched.Stat) uint64 { return s.Depth }},
	{standardModule, "transmit-octets", func(s *sched.Stat) uint64 { return s.SentBytes }},
	{standardModule, "dropped-octets", func(s *sched.Stat) uint64 { return s.DroppedBytes }},
	{ownModule, speedLeaf, func(s *sched.Stat) uint64 { return s.Speed }},
	{ownModule, alarmsLeaf, func(s *sched.Stat) uint64 { return s.Alarms }},
	{ownModule, "rebuilds", func(s *sched.Stat) uint64 { return s.Rebuilds }},
	{standardModule, "transmit-pkts", func(s *sched.Stat) uint64 { return s.SentPackets }},
	{standardModule, "dropped-pkts", func(s *sched.Stat) uint64 { return s.DroppedPackets }},
	{standardModule, "max-queue-len", func(s *sched.Stat) uint64 { return s.Peak }},
}

// The lengths of the paths of a port's "output" and "queues" containers.
const (
	outputDepth = 4
	queuesDepth = 5
)

func statePath(iface, class string) []*gnmi.PathElem {
	return []*gnmi.PathElem{
		{Name: "qos"},
		{Name: "interfaces"},
		{Name: "interface", Key: map[string]string{"interface-id": iface}},
		{Name: "output"},
		{Name: "queues"},
		{Name: "queue", Key: map[string]string{"name": class}},
		{Name: "state"},
	}
}

func leafPath(state []*gnmi.PathElem, l leaf) []*gnmi.PathElem {
	return append(slices.Clip(state), &gnmi.PathElem{Name: l.name})
}

// pattern is a requested path, joined to its prefix. It may hold wildcards.
type pattern []*gnmi.PathElem

// maxPatternLen bounds the search that "..." causes.
const maxPatternLen = 12

func newPattern(prefix, path *gnmi.Path) (pattern, error) {
	for _, p := range []*gnmi.Path{prefix, path} {
		if o := p.GetOrigin(); o != "" && o != "openconfig" && o != standardModule {
			return nil, status.Errorf(codes.NotFound, "origin %q is not served: use \"openconfig\" or none", o)
		}
		if len(p.GetElem()) == 0 && len(p.GetElement()) > 0 { //nolint:staticcheck // Read only to refuse it.
			return nil, status.Error(codes.InvalidArgument, "paths must use elem, not the deprecated element")
		}
	}
	p := pattern(slices.Concat(prefix.GetElem(), path.GetElem()))
	if len(p) > maxPatternLen {
		return nil, status.Errorf(codes.InvalidArgument, "a path may have at most %d elements", maxPatternLen)
	}
	anyQueue := statePath("*", "*")
	for _, l := range leaves {
		if p.covers(leafPath(anyQueue, l)) {
			return p, nil
		}
	}
	return nil, status.Errorf(codes.NotFound, "%v is not served: counters are under %v", p, pattern(anyQueue))
}

// covers reports whether p names the node at path or one of its ancestors.
func (p pattern) covers(path []*gnmi.PathElem) bool {
	switch {
	case len(p) == 0:
		return true
	case p[0].GetName() == "...":
		return p[1:].covers(path) || len(path) > 0 && p.covers(path[1:])
	default:
		return len(path) > 0 && elemMatches(p[0], path[0]) && p[1:].covers(path[1:])
	}
}

func elemMatches(want, have *gnmi.PathElem) bool {
	name := want.GetName()
	name = name[strings.IndexByte(name, ':')+1:] // Without its module.
	if name != "*" && name != have.GetName() {
		return false
	}
	for key, w := range want.GetKey() {
		h, ok := have.GetKey()[key]
		if !ok || w != h && w != "*" && h != "*" {
			return false
		}
	}
	return true
}

func (p pattern) String() string {
	var b strings.Builder
	for _, e := range p {
		b.WriteString("/" + e.GetName())
		for k, v := range e.GetKey() {
			b.WriteString("[" + k + "=" + v + "]")
		}
	}
	return b.String()
}
