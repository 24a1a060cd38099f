package dataplane

import (
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/judge/truth"
)

// injected is the one frame of a flow that Inject made.
type injected struct {
	*frame
	left func(config.Endpoint, []byte)
}

// Inject has a frame arrive at a port now. Unless a switch drops it, left is
// called with the port by which it leaves the network, and its bytes by then.
func (s *Switch) Inject(port int, bytes []byte, left func(config.Endpoint, []byte)) error {
	if err := checkPort(port); err != nil {
		return err
	}
	f := parse(slices.Clone(bytes))
	if f == nil {
		return nil
	}
	flow := &Flow{net: s.net, record: new(truth.Wait), key: f.key, ecn: f.ecn != 0, injected: &injected{f, left}}
	s.port(port).receive(packet{flow: flow, born: s.net.now, size: int32(len(bytes)), frames: 1, marks: marks(f.key.Get(classify.DSCP))})
	return nil
}

// steer returns a frame's way out, or nil, and readdresses it if it is routed.
func (pt *port) steer(f *frame) *port {
	s := pt.sw
	toHost, known := s.bridges[[6]byte(f.bytes)]
	if f.ip != nil && (f.dst.Is4() || !linkLocal.Contains(f.dst)) {
		out, mac := s.route(f.dst)
		if out == nil || *f.hopsLeft() <= 1 {
			return nil
		}
		*f.hopsLeft()--
		if !known { // or the host would get the frame from its own address
			copy(f.bytes[6:12], f.bytes)
		}
		copy(f.bytes, mac[:])
		return out
	}
	var out *port
	if toAll := f.bytes[0]&1 != 0; toAll && f.ip == nil && f.dst.IsValid() {
		out, _ = s.route(f.dst)
	} else if known {
		out = s.port(toHost)
	}
	if out == pt {
		return nil
	}
	return out
}

func (in *injected) leave(pt *port, m marks) {
	in.write(m)
	in.left(config.Endpoint{Node: pt.sw.config.Name, Port: pt.number}, in.bytes)
}
