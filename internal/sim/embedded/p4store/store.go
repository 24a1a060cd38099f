// Package p4store holds the tables, meters and counters of any P4Info, and
// checks and answers requests for them with the status codes that BMv2 uses.
// Nothing here is safe for concurrent use.
package p4store

import (
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Store is the state of one loaded pipeline. It keeps the messages that it is
// given and shares those that it returns, so neither may be changed.
type Store struct {
	tables   objects[*Table]
	meters   objects[*Meter]
	counters objects[*Counter]
	actions  map[uint32]*configv1.Action
	clones   map[uint32]*p4v1.CloneSessionEntry
}

// New returns an empty store for a pipeline.
func New(info *configv1.P4Info) *Store {
	s := &Store{actions: map[uint32]*configv1.Action{}, clones: map[uint32]*p4v1.CloneSessionEntry{}}
	for _, a := range info.GetActions() {
		s.actions[a.GetPreamble().GetId()] = a
	}
	for _, t := range info.GetTables() {
		s.tables.add(t.GetPreamble(), &Table{info: t, actions: s.actions, entries: map[string]*p4v1.TableEntry{}})
	}
	for _, m := range info.GetMeters() {
		s.meters.add(m.GetPreamble(), &Meter{info: m, configs: map[int64]*p4v1.MeterConfig{}})
	}
	for _, c := range info.GetCounters() {
		s.counters.add(c.GetPreamble(), &Counter{info: c, offsets: map[int64]count{}})
	}
	return s
}

// Table returns the table with a full name, or nil.
func (s *Store) Table(name string) *Table { return s.tables.byName[name] }

// Meter returns the indirect meter with a full name, or nil.
func (s *Store) Meter(name string) *Meter { return s.meters.byName[name] }

// Counter returns the indirect counter with a full name, or nil.
func (s *Store) Counter(name string) *Counter { return s.counters.byName[name] }

// Write applies one update, or returns a gRPC status and changes nothing.
func (s *Store) Write(u *p4v1.Update) error {
	kind := u.GetType()
	if kind < p4v1.Update_INSERT || kind > p4v1.Update_DELETE {
		return invalid("the update's type is not INSERT, MODIFY or DELETE")
	}
	switch e := u.GetEntity().GetEntity().(type) {
	case *p4v1.Entity_TableEntry:
		t, err := s.tables.find(e.TableEntry.GetTableId())
		if err != nil {
			return err
		}
		return t.write(kind, e.TableEntry)
	case *p4v1.Entity_MeterEntry:
		m, err := s.meters.find(e.MeterEntry.GetMeterId())
		if err != nil {
			return err
		}
		return m.write(kind, e.MeterEntry)
	case *p4v1.Entity_CounterEntry:
		c, err := s.counters.find(e.CounterEntry.GetCounterId())
		if err != nil {
			return err
		}
		return c.write(kind, e.CounterEntry)
	case *p4v1.Entity_PacketReplicationEngineEntry:
		return s.writeClone(kind, e.PacketReplicationEngineEntry.GetCloneSessionEntry())
	default:
		return unsupported(u.GetEntity())
	}
}

// Read appends the entities that match a query to dst. An id of zero, and an
// absent key or index, are wildcards.
func (s *Store) Read(dst []*p4v1.Entity, query *p4v1.Entity) ([]*p4v1.Entity, error) {
	var err error
	switch e := query.GetEntity().(type) {
	case *p4v1.Entity_TableEntry:
		err = s.tables.each(e.TableEntry.GetTableId(), func(t *Table) error { return t.read(&dst, e.TableEntry) })
	case *p4v1.Entity_MeterEntry:
		err = s.meters.each(e.MeterEntry.GetMeterId(), func(m *Meter) error { return m.read(&dst, e.MeterEntry.GetIndex()) })
	case *p4v1.Entity_CounterEntry:
		err = s.counters.each(e.CounterEntry.GetCounterId(), func(c *Counter) error { return c.read(&dst, e.CounterEntry.GetIndex()) })
	case *p4v1.Entity_PacketReplicationEngineEntry:
		err = s.readClones(&dst, e.PacketReplicationEngineEntry.GetCloneSessionEntry())
	default:
		err = unsupported(query)
	}
	return dst, err
}

// objects are the tables, meters or counters of a pipeline.
type objects[T any] struct {
	ordered []T
	byID    map[uint32]T
	byName  map[string]T
}

func (o *objects[T]) add(p *configv1.Preamble, object T) {
	if o.byID == nil {
		o.byID, o.byName = map[uint32]T{}, map[string]T{}
	}
	o.ordered = append(o.ordered, object)
	o.byID[p.GetId()], o.byName[p.GetName()] = object, object
}

func (o *objects[T]) find(id uint32) (T, error) {
	object, ok := o.byID[id]
	if !ok {
		return object, invalid("the pipeline has no such object with id %d", id)
	}
	return object, nil
}

// each visits the object with an id, or all of them for zero.
func (o *objects[T]) each(id uint32, visit func(T) error) error {
	if id != 0 {
		object, err := o.find(id)
		if err != nil {
			return err
		}
		return visit(object)
	}
	for _, object := range o.ordered {
		if err := visit(object); err != nil {
			return err
		}
	}
	return nil
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

func unsupported(e *p4v1.Entity) error {
	if e.GetEntity() == nil {
		return status.Error(codes.Unknown, "the entity is empty")
	}
	m := e.ProtoReflect()
	return status.Errorf(codes.Unimplemented, "%s is not supported", m.WhichOneof(m.Descriptor().Oneofs().Get(0)).Name())
}

// checkPresence refuses to insert what exists, or to change what does not.
func checkPresence(kind p4v1.Update_Type, exists bool) error {
	switch {
	case exists && kind == p4v1.Update_INSERT:
		return status.Error(codes.AlreadyExists, "the entry exists; use MODIFY to change it")
	case !exists && kind != p4v1.Update_INSERT:
		return status.Error(codes.NotFound, "there is no such entry")
	}
	return nil
}
