package htb

import (
	"encoding/binary"
	"math"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	rootQdisc = Major << 16
	rootClass = rootQdisc | 1
)

func leafHandle(class int) uint32 { return rootQdisc | uint32(LeafMinor(class)) }

// tc makes every change to the kernel's traffic control through one socket, by
// whose address the notices of those changes are known. The netlink package
// hides its own sockets' addresses, and has no type for a bfifo.
type tc struct {
	sockets map[int]*nl.SocketHandle
	address uint32
}

func openTC() (*tc, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	t := &tc{sockets: map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: {Socket: socket}}}
	t.address, err = socket.GetPid()
	return t, err
}

func (t *tc) close() { t.sockets[unix.NETLINK_ROUTE].Close() }

// object is a qdisc, a class or a filter.
type object struct {
	handle, parent uint32
	// info is a filter's priority and protocol.
	info    uint32
	kind    string
	options *nl.RtAttr
}

func (t *tc) request(op, flags, index int, o object) ([][]byte, error) {
	req := nl.NewNetlinkRequest(op, flags)
	req.Sockets = t.sockets
	req.AddData(&nl.TcMsg{Ifindex: int32(index), Handle: o.handle, Parent: o.parent, Info: o.info})
	if o.options != nil {
		req.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(o.kind)))
		req.AddData(o.options)
	}
	return req.Execute(unix.NETLINK_ROUTE, 0)
}

// send makes, changes or deletes an object on the interface with an index.
func (t *tc) send(op, flags, index int, o object) error {
	_, err := t.request(op, flags|unix.NLM_F_ACK, index, o)
	return err
}

// list returns the classes or the filters of our qdisc, in the form that deletes them.
func (t *tc) list(op, index int) (found []object, err error) {
	replies, err := t.request(op, unix.NLM_F_DUMP, index, object{parent: rootQdisc})
	for _, reply := range replies {
		m := nl.DeserializeTcMsg(reply)
		found = append(found, object{handle: m.Handle, parent: m.Parent, info: m.Info})
	}
	return found, err
}

func options(attributes map[int][]byte) *nl.RtAttr {
	nested := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	for kind, value := range attributes {
		nested.AddRtAttr(kind, value)
	}
	return nested
}

func htbQdisc(defaultClass int) object {
	global := nl.TcHtbGlob{Version: 3, Rate2Quantum: 10, Defcls: uint32(LeafMinor(defaultClass))}
	return object{handle: rootQdisc, parent: netlink.HANDLE_ROOT, kind: "htb", options: options(map[int][]byte{nl.TCA_HTB_INIT: global.Serialize()})}
}

func htbClass(handle, parent uint32, rate, ceil int64, overhead uint16, c nl.TcHtbCopt) object {
	// The kernel takes the larger of each rate's two forms.
	c.Rate = nl.TcRateSpec{Linklayer: nl.LINKLAYER_ETHERNET, Overhead: overhead, Rate: uint32(min(rate, math.MaxUint32))}
	c.Ceil = nl.TcRateSpec{Linklayer: nl.LINKLAYER_ETHERNET, Overhead: overhead, Rate: uint32(min(ceil, math.MaxUint32))}
	return object{handle: handle, parent: parent, kind: "htb", options: options(map[int][]byte{
		nl.TCA_HTB_PARMS: c.Serialize(), nl.TCA_HTB_RATE64: nl.Uint64Attr(uint64(rate)), nl.TCA_HTB_CEIL64: nl.Uint64Attr(uint64(ceil)),
	})}
}

func byteFIFO(class int, limit int64) object {
	return object{parent: leafHandle(class), kind: "bfifo", options: nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(uint32(min(limit, math.MaxInt32))))}
}

// u32Filter sends a protocol's packets to a class, if the masked bits of their first word have a value.
func u32Filter(priority uint32, protocol uint16, mask, value uint32, class int) object {
	wire := func(word uint32) uint32 { return binary.NativeEndian.Uint32(binary.BigEndian.AppendUint32(nil, word)) }
	selector := nl.TcU32Sel{Flags: nl.TC_U32_TERMINAL, Nkeys: 1, Keys: []nl.TcU32Key{{Mask: wire(mask), Val: wire(value)}}}
	return object{parent: rootQdisc, info: priority<<16 | uint32(nl.Swap16(protocol)), kind: "u32", options: options(map[int][]byte{
		nl.TCA_U32_SEL: selector.Serialize(), nl.TCA_U32_CLASSID: nl.Uint32Attr(leafHandle(class)),
	})}
}
