package htb

import (
	"encoding/binary"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/packet_diag.h and linux/sock_diag.h.
const (
	packetShowInfo, packetShowMemInfo = 0x01, 0x10
	packetDiagInfo, packetDiagMemInfo = 0, 6
	packetDiagMessageSize             = 16
	memInfoSendBuffer                 = 4 * unix.SK_MEMINFO_SNDBUF
)

type packetDiagRequest struct{}

func (packetDiagRequest) Len() int { return 20 }

func (r packetDiagRequest) Serialize() []byte {
	b := make([]byte, r.Len())
	b[0] = unix.AF_PACKET
	binary.NativeEndian.PutUint32(b[8:], packetShowInfo|packetShowMemInfo)
	return b
}

// SmallSendBuffers returns the interfaces on which every packet socket, and so
// the switch's, has less than Spec.SendBuffer. It looks in the calling thread's
// network namespace, and finds none where the kernel won't tell.
func (s *Scheduler) SmallSendBuffers() (interfaces []string) {
	req := nl.NewNetlinkRequest(unix.SOCK_DIAG_BY_FAMILY, unix.NLM_F_DUMP)
	req.AddData(packetDiagRequest{})
	sockets, _ := req.Execute(unix.NETLINK_SOCK_DIAG, unix.SOCK_DIAG_BY_FAMILY)
	largest := map[int]int64{}
	for _, socket := range sockets {
		attrs, _ := nl.ParseRouteAttrAsMap(socket[min(packetDiagMessageSize, len(socket)):])
		info, memory := attrs[packetDiagInfo].Value, attrs[packetDiagMemInfo].Value
		if len(info) >= 4 && len(memory) >= memInfoSendBuffer+4 {
			index := int(binary.NativeEndian.Uint32(info))
			largest[index] = max(largest[index], int64(binary.NativeEndian.Uint32(memory[memInfoSendBuffer:])))
		}
	}
	s.reading.Lock()
	defer s.reading.Unlock()
	for _, p := range s.ports {
		if size, found := largest[p.index]; found && size < s.spec.SendBuffer() {
			interfaces = append(interfaces, p.Interface)
		}
	}
	return interfaces
}
