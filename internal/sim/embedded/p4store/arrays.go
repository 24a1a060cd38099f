package p4store

import (
	"math"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// maxWildcard is the largest array that one wildcard read returns.
const maxWildcard = 1 << 20

// cellAt checks an index into an array.
func cellAt(index *p4v1.Index, size int64) (int64, error) {
	switch i := index.GetIndex(); {
	case index == nil:
		return 0, status.Error(codes.Unimplemented, "a write needs an index")
	case i < 0:
		return 0, invalid("index %d is negative", i)
	case i >= size: // BMv2 leaves this to its target, whose errors have no code.
		return 0, status.Errorf(codes.Unknown, "index %d is beyond the size of %d", i, size)
	default:
		return i, nil
	}
}

// readCells appends the cell at an index, or all cells for none.
func readCells(dst *[]*p4v1.Entity, index *p4v1.Index, size int64, cell func(*p4v1.Index) *p4v1.Entity) error {
	first, end := int64(0), size
	if index != nil {
		i, err := cellAt(index, size)
		if err != nil {
			return err
		}
		first, end = i, i+1
	} else if size > maxWildcard {
		return status.Errorf(codes.ResourceExhausted, "a wildcard reads at most %d cells", maxWildcard)
	}
	for i := first; i < end; i++ {
		*dst = append(*dst, cell(&p4v1.Index{Index: i}))
	}
	return nil
}

// Meter is an array of meters.
type Meter struct {
	// OnWrite, if set, sees every write, even one that changes nothing. A nil
	// configuration unsets the meter. An unlimited rate or burst is -1.
	OnWrite func(index int64, config *p4v1.MeterConfig)

	info    *configv1.Meter
	configs map[int64]*p4v1.MeterConfig
	round   func(*p4v1.MeterConfig) *p4v1.MeterConfig
}

// RoundMeters has every meter hold, and read back, what round makes of a write.
func (s *Store) RoundMeters(round func(*p4v1.MeterConfig) *p4v1.MeterConfig) {
	for _, m := range s.meters.ordered {
		m.round = round
	}
}

// Unset forgets the configuration at an index, without calling OnWrite.
func (m *Meter) Unset(index int64) { delete(m.configs, index) }

func (m *Meter) write(kind p4v1.Update_Type, e *p4v1.MeterEntry) error {
	i, err := cellAt(e.GetIndex(), m.info.GetSize())
	if err != nil {
		return err
	}
	c := e.GetConfig()
	switch {
	case kind != p4v1.Update_MODIFY:
		return invalid("a meter takes MODIFY, not %v", kind)
	case min(c.GetCir(), c.GetCburst(), c.GetPir(), c.GetPburst()) < -1:
		return invalid("a meter's rate or burst is negative")
	case max(c.GetCburst(), c.GetPburst()) > math.MaxUint32:
		return status.Error(codes.Unimplemented, "a meter's burst must fit 32 bits")
	case uint64(c.GetCir()) > uint64(c.GetPir()):
		return status.Error(codes.Unknown, "a meter's committed rate is above its peak rate")
	case max(c.GetCir(), c.GetCburst(), c.GetPir(), c.GetPburst()) == -1:
		c = nil
	case c != nil && m.round != nil:
		c = m.round(c)
	}
	m.configs[i] = c
	if m.OnWrite != nil {
		m.OnWrite(i, c)
	}
	return nil
}

func (m *Meter) read(dst *[]*p4v1.Entity, index *p4v1.Index) error {
	return readCells(dst, index, m.info.GetSize(), func(i *p4v1.Index) *p4v1.Entity {
		return &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: &p4v1.MeterEntry{
			MeterId: m.info.GetPreamble().GetId(), Index: i, Config: m.configs[i.Index],
		}}}
	})
}

type count struct{ bytes, packets int64 }

// Counter is an array of counters.
type Counter struct {
	// Totals, if set, gives the traffic that has been counted at an index.
	Totals func(index int64) (bytes, packets uint64)

	info    *configv1.Counter
	offsets map[int64]count // what writes have added to Totals
}

func (c *Counter) counted(index int64) count {
	if c.Totals == nil {
		return count{}
	}
	bytes, packets := c.Totals(index)
	return count{int64(bytes), int64(packets)}
}

func (c *Counter) write(kind p4v1.Update_Type, e *p4v1.CounterEntry) error {
	i, err := cellAt(e.GetIndex(), c.info.GetSize())
	if err != nil {
		return err
	}
	data := e.GetData()
	switch kind {
	case p4v1.Update_INSERT:
		return invalid("a counter takes MODIFY, not INSERT")
	case p4v1.Update_DELETE:
		data = nil
	}
	now := c.counted(i)
	c.offsets[i] = count{data.GetByteCount() - now.bytes, data.GetPacketCount() - now.packets}
	return nil
}

func (c *Counter) read(dst *[]*p4v1.Entity, index *p4v1.Index) error {
	return readCells(dst, index, c.info.GetSize(), func(i *p4v1.Index) *p4v1.Entity {
		now, offset := c.counted(i.Index), c.offsets[i.Index]
		return &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: &p4v1.CounterEntry{
			CounterId: c.info.GetPreamble().GetId(), Index: i,
			Data: &p4v1.CounterData{ByteCount: now.bytes + offset.bytes, PacketCount: now.packets + offset.packets},
		}}}
	})
}
