package embedded

import (
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/sim/embedded/p4store"
	"github.com/p4cert/p4cert/queue"
)

// routeWriter binds a table of routes whose addresses have so many bytes.
func (p *pipeline) routeWriter(size int) func(p4store.Row) {
	return func(r p4store.Row) {
		value, bits := r.Prefix("dst")
		address, _ := netip.AddrFromSlice(p4store.Padded(value, size))
		if prefix := netip.PrefixFrom(address, bits); r.Deleted {
			p.sw.DeleteRoute(prefix)
		} else {
			_ = p.sw.SetRoute(prefix, int(r.Param("port")), mac(r.Param("dst_mac")))
		}
	}
}

func mac(v uint64) [6]byte {
	return [6]byte{byte(v >> 40), byte(v >> 32), byte(v >> 24), byte(v >> 16), byte(v >> 8), byte(v)}
}

func (p *pipeline) writeBridge(r p4store.Row) {
	if r.Deleted {
		p.sw.DeleteBridge(mac(r.Key("dst")))
	} else {
		_ = p.sw.SetBridge(mac(r.Key("dst")), int(r.Param("port")))
	}
}

func (p *pipeline) writeRemark(r p4store.Row) {
	_ = p.sw.SetRemark(queue.ID{Port: int(r.Key("port")), Class: int(r.Key("class"))}, uint8(r.Param("dscp")), !r.Deleted)
}

// ranked holds the entries of match_class, by falling priority.
type ranked struct {
	rules      []classify.Rule
	priorities []int32
}

func (p *pipeline) writeRule(r p4store.Row) {
	rule := classify.Rule{Class: int(r.Param("class") % queue.MaxClasses)}
	for f := range classify.Fields {
		value, mask := r.Ternary(f.String())
		rule.Value, rule.Mask = rule.Value.WithBytes(f, p4store.Padded(value, 16)), rule.Mask.WithBytes(f, p4store.Padded(mask, 16))
	}
	t, at := &p.ranked, 0
	for ; at < len(t.rules) && t.priorities[at] >= r.Priority(); at++ {
		if t.priorities[at] == r.Priority() && t.rules[at].Pattern == rule.Pattern {
			t.rules, t.priorities = slices.Delete(t.rules, at, at+1), slices.Delete(t.priorities, at, at+1)
			break
		}
	}
	if !r.Deleted {
		t.rules, t.priorities = slices.Insert(t.rules, at, rule), slices.Insert(t.priorities, at, r.Priority())
	}
	p.sw.SetRules(t.rules)
}
