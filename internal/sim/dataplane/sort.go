package dataplane

import "github.com/p4cert/p4cert/internal/classify"

// marks is what switches can change of a packet's headers.
type marks uint8

const (
	dscpBits   marks = dscpValues - 1
	pcpCleared marks = 1 << 6
	congested  marks = 1 << 7
)

// step is what a switch's tables make of a flow's packets. Each flow keeps one
// for each hop, so that a packet costs no look-up.
type step struct {
	// It holds for packets that arrive at from with these marks, while the switch's tables are at version.
	from     *port
	version  uint64
	arriving marks

	out     *port // nil if there is no way on
	class   uint8
	leaving marks
	control bool
}

// sort works out a packet's step at the port.
func (pt *port) sort(f *Flow, m marks) step {
	s := pt.sw
	st := step{from: pt, version: s.version, arriving: m, control: f.key.Get(classify.Network) == classify.Control}
	if pt.untrusted {
		m = pcpCleared
	}
	key := f.key.With(classify.Port, uint64(pt.number)).With(classify.DSCP, uint64(m&dscpBits))
	if m&pcpCleared != 0 {
		key = key.With(classify.PCP, 0)
	}
	st.class = uint8(classify.Sort(s.rules, key, int(s.classOf[m&dscpBits])))
	if f.injected != nil {
		st.out = pt.steer(f.injected.frame)
	} else {
		st.out, _ = s.route(f.dst)
	}
	if st.out != nil && !st.control && st.out.cells[st.class].remarks {
		m = m&^dscpBits | st.out.cells[st.class].dscp
	}
	st.leaving = m
	return st
}
