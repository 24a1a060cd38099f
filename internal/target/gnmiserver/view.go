package gnmiserver

import (
	"encoding/json"
	"slices"
	"strconv"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

var errTooManyPaths = status.Errorf(codes.InvalidArgument, "a request may have at most %d paths", maxPaths)

// view renders the part of the tree that a request selects. It is not safe
// for concurrent use.
type view struct {
	*server
	patterns       []pattern
	origin, target string
	encoding       gnmi.Encoding
	// containers allows one JSON value to stand for many leaves.
	containers bool

	selected map[queue.ID]*selection
	stats    []sched.Stat
	// scratch is where JSON is built, to be copied out at its exact size.
	scratch []byte
}

// selection is what a view shows of one queue.
type selection struct {
	prefix *gnmi.Path
	// Exactly one of the following is set, unless the queue is not shown.
	entryName []byte     // Quoted, as an entry in its port's "queues" container.
	state     *gnmi.Path // As a "state" container of its own.
	leaves    []selectedLeaf
}

type selectedLeaf struct {
	leaf
	path *gnmi.Path
}

func (s *server) newView(prefix *gnmi.Path, paths []*gnmi.Path, enc gnmi.Encoding, aggregate bool) (*view, error) {
	if enc != gnmi.Encoding_PROTO && enc != gnmi.Encoding_JSON && enc != gnmi.Encoding_JSON_IETF {
		return nil, status.Errorf(codes.Unimplemented, "encoding %v is not served: use PROTO, JSON or JSON_IETF", enc)
	}
	if len(paths) > maxPaths {
		return nil, errTooManyPaths
	}
	v := &view{
		server: s, origin: prefix.GetOrigin(), target: prefix.GetTarget(),
		encoding: enc, containers: aggregate && enc != gnmi.Encoding_PROTO,
		selected: map[queue.ID]*selection{},
	}
	for _, path := range paths {
		p, err := newPattern(prefix, path)
		if err != nil {
			return nil, err
		}
		v.patterns = append(v.patterns, p)
	}
	return v, nil
}

func (v *view) covers(path []*gnmi.PathElem) bool {
	return slices.ContainsFunc(v.patterns, func(p pattern) bool { return p.covers(path) })
}

// selection matches the patterns against a queue the first time it is seen.
func (v *view) selection(id queue.ID) *selection {
	if sel, ok := v.selected[id]; ok {
		return sel
	}
	sel := &selection{}
	v.selected[id] = sel
	iface, ok := v.names.Interfaces[id.Port]
	if !ok || id.Class < 0 || id.Class >= len(v.names.Classes) {
		return sel
	}
	class := v.names.Classes[id.Class]
	state := statePath(iface, class)
	sel.prefix = &gnmi.Path{Origin: v.origin, Target: v.target, Elem: state[:outputDepth]}
	switch {
	case v.containers && v.covers(state[:queuesDepth]):
		sel.entryName, _ = json.Marshal(class) // A string always marshals.
	case v.containers && v.covers(state):
		sel.state = &gnmi.Path{Elem: state[outputDepth:]}
	default:
		for _, l := range leaves {
			if path := leafPath(state, l); v.covers(path) {
				sel.leaves = append(sel.leaves, selectedLeaf{l, &gnmi.Path{Elem: path[outputDepth:]}})
			}
		}
	}
	return sel
}

// read takes one reading of the scheduler and emits it. The queues of a port
// share a notification if they were read at the same instant.
func (v *view) read(emit func(*gnmi.Notification) error) error {
	stats, err := v.sched.Stats(v.stats[:0])
	if err != nil {
		return status.Errorf(codes.Unavailable, "reading the queues: %v", err)
	}
	v.stats = stats
	for len(stats) > 0 {
		n := 1
		for n < len(stats) && stats[n].Queue.Port == stats[0].Queue.Port && stats[n].At.Equal(stats[0].At) {
			n++
		}
		if note := v.notification(stats[:n]); len(note.Update) > 0 {
			if err := emit(note); err != nil {
				return err
			}
		}
		stats = stats[n:]
	}
	return nil
}

var queuesPath = &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "queues"}}}

// entrySize is room enough for a typical queue's JSON.
const entrySize = 384

func (v *view) notification(stats []sched.Stat) *gnmi.Notification {
	note := &gnmi.Notification{Timestamp: v.stamp(stats[0].At)}
	add := func(path *gnmi.Path, val *gnmi.TypedValue) {
		note.Update = append(note.Update, &gnmi.Update{Path: path, Val: val})
	}
	var list []byte
	for i := range stats {
		stat, sel := &stats[i], v.selection(stats[i].Queue)
		if sel.prefix != nil {
			note.Prefix = sel.prefix
		}
		if sel.entryName != nil {
			if list == nil {
				list = append(v.scratch[:0], '{')
				list = append(v.appendMember(list, "", standardModule, "queue"), '[')
			} else {
				list = append(list, ',')
			}
			list = append(append(list, `{"name":`...), sel.entryName...)
			list = append(v.appendState(append(list, `,"state":`...), standardModule, stat), '}')
		}
		if sel.state != nil {
			add(sel.state, v.jsonValue(v.appendState(make([]byte, 0, entrySize), "", stat)))
		}
		for _, l := range sel.leaves {
			if l.known(stat) {
				add(l.path, v.leafValue(l.value(stat)))
			}
		}
	}
	if list != nil {
		v.scratch = append(list, "]}"...)
		add(queuesPath, v.jsonValue(slices.Clone(v.scratch)))
	}
	return note
}

func (v *view) appendState(b []byte, parentModule string, stat *sched.Stat) []byte {
	separator := byte('{')
	for i := range leaves {
		l := &leaves[i]
		if !l.known(stat) {
			continue
		}
		b = v.appendMember(append(b, separator), parentModule, l.module, l.name)
		b = v.appendNumber(b, l.value(stat))
		separator = ','
	}
	return append(b, '}')
}

// appendMember names the module wherever RFC 7951 does: where it changes.
func (v *view) appendMember(b []byte, parentModule, module, name string) []byte {
	b = append(b, '"')
	if v.encoding == gnmi.Encoding_JSON_IETF && module != parentModule {
		b = append(append(b, module...), ':')
	}
	return append(append(b, name...), '"', ':')
}

// appendNumber quotes n under RFC 7951, as all 64-bit integers are.
func (v *view) appendNumber(b []byte, n uint64) []byte {
	if v.encoding == gnmi.Encoding_JSON_IETF {
		return append(strconv.AppendUint(append(b, '"'), n, 10), '"')
	}
	return strconv.AppendUint(b, n, 10)
}

func (v *view) leafValue(n uint64) *gnmi.TypedValue {
	if v.encoding == gnmi.Encoding_PROTO {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: n}}
	}
	return v.jsonValue(v.appendNumber(nil, n))
}

func (v *view) jsonValue(b []byte) *gnmi.TypedValue {
	if v.encoding == gnmi.Encoding_JSON_IETF {
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: b}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: b}}
}
