package embedded

import (
	"encoding/binary"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/internal/sim/embedded/p4store"
	"github.com/p4cert/p4cert/queue"
)

// The kinds of packet between controller and switch, as in p4src.
const (
	kindProbe  = 1
	kindReport = 2
)

// cpuHeaders holds the ids of packet metadata by name.
type cpuHeaders struct{ out, in map[string]uint32 }

func findCPUHeaders(info *configv1.P4Info) (h cpuHeaders) {
	for _, header := range info.GetControllerPacketMetadata() {
		ids := map[string]uint32{}
		for _, m := range header.GetMetadata() {
			ids[m.GetName()] = m.GetId()
		}
		switch header.GetPreamble().GetName() {
		case "packet_out":
			h.out = ids
		case "packet_in":
			h.in = ids
		}
	}
	return h
}

func (p *pipeline) packetOut(packet *p4v1.PacketOut) {
	field := func(name string) uint64 {
		for _, m := range packet.GetMetadata() {
			if m.GetMetadataId() == p.cpu.out[name] {
				return p4store.Uint(m.GetValue())
			}
		}
		return 0
	}
	port, class := field("port"), field("class")
	if port > queue.MaxPort || class >= queue.MaxClasses {
		return
	}
	id := queue.ID{Port: int(port), Class: int(class)}
	switch field("kind") {
	case kindProbe:
		p.answerProbe(id, uint32(field("tag")))
	case kindReport:
		p.reportAsked(id)
	}
}

func (p *pipeline) packetIn(kind byte, payload []byte) {
	p.toPrimaries(&p4v1.PacketIn{
		Payload:  payload,
		Metadata: []*p4v1.PacketMetadata{{MetadataId: p.cpu.in["kind"], Value: []byte{kind}}},
	})
}

// answerProbe sends the header reading_t of p4src.
func (p *pipeline) answerProbe(id queue.ID, tag uint32) {
	r := p.read(id)
	r.label = tag
	r, ok := p.deliver(byProbe, r)
	if !ok {
		return
	}
	var depthKnown byte
	if p.showsDepth(id) {
		depthKnown = 1
	}
	b := binary.BigEndian.AppendUint32(make([]byte, 0, 48), r.label)
	b = append(binary.BigEndian.AppendUint16(b, uint16(id.Port)), byte(id.Class), depthKnown)
	for _, v := range [...]uint64{r.Depth, r.Admitted.Bytes, r.TailDropped.Bytes, r.Peak, uint64(r.at)} {
		b = binary.BigEndian.AppendUint64(b, v)
	}
	p.packetIn(kindProbe, b)
}

// showsDepth reports whether probes and reports can see a queue's backlog.
// A Tofino's ingress can't.
func (p *pipeline) showsDepth(id queue.ID) bool { return p.manager == nil && p.sw.HasQueue(id) }
