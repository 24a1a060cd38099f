package peer

import (
	"encoding/binary"
	"net/netip"
	"time"

	peerpb "github.com/p4cert/p4cert/api/peer"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/plan"
)

func encode(m *contract.Message) *peerpb.Update {
	u := &peerpb.Update{From: m.From, To: m.To, Boot: m.Boot, Sequence: m.Sequence, Uptime: int64(m.Uptime), Horizon: int64(m.Horizon)}
	if m.Echo.Boot != 0 {
		u.Echo = &peerpb.Echo{Boot: m.Echo.Boot, Uptime: int64(m.Echo.Uptime), Held: int64(m.Echo.Held)}
	}
	if m.Layout != nil {
		u.Layout = encodeLayout(m.Layout)
	}
	for _, c := range m.Contracts {
		out := &peerpb.Contract{Port: uint32(c.Port), Class: uint32(c.Class), Burst: c.Burst, Reason: peerpb.Reason(c.Reason), Broken: int64(c.Broken)}
		for i, part := range c.Parts {
			out.Parts = append(out.Parts, &peerpb.Part{Rate: part.Rate, Burst: part.Burst, Withdrawn: c.Withdrawn>>i&1 != 0})
		}
		u.Contracts = append(u.Contracts, out)
	}
	return u
}

func encodeLayout(l *contract.Layout) *peerpb.Layout {
	layout := &peerpb.Layout{Rules: l.Rules}
	for _, class := range l.Classes {
		layout.Classes = append(layout.Classes, &peerpb.Class{Name: class.Name, Dscp: class.DSCP, Control: class.Control})
	}
	for _, link := range l.Links {
		out := &peerpb.Link{Port: uint32(link.Port), PeerPort: uint32(link.PeerPort)}
		for _, addresses := range link.Groups {
			group := &peerpb.Group{}
			for _, address := range addresses {
				group.Destinations = append(group.Destinations, binary.BigEndian.Uint32(address.AsSlice()))
			}
			out.Groups = append(out.Groups, group)
		}
		layout.Links = append(layout.Links, out)
	}
	return layout
}

// decode checks nothing: the Exchange does.
func decode(u *peerpb.Update) *contract.Message {
	echo := u.GetEcho()
	m := &contract.Message{
		From: u.GetFrom(), To: u.GetTo(), Boot: u.GetBoot(), Sequence: u.GetSequence(),
		Uptime: time.Duration(u.GetUptime()), Horizon: time.Duration(u.GetHorizon()),
		Echo: contract.Echo{Boot: echo.GetBoot(), Uptime: time.Duration(echo.GetUptime()), Held: time.Duration(echo.GetHeld())},
	}
	if u.GetLayout() != nil {
		m.Layout = decodeLayout(u.GetLayout())
	}
	for _, in := range u.GetContracts() {
		c := contract.Contract{Port: int(in.GetPort()), Class: int(in.GetClass()), Reason: contract.Reason(in.GetReason()), Broken: time.Duration(in.GetBroken())}
		c.Burst = in.GetBurst()
		for i, part := range in.GetParts() {
			c.Parts = append(c.Parts, plan.Bucket{Rate: part.GetRate(), Burst: part.GetBurst()})
			if part.GetWithdrawn() {
				c.Withdrawn |= 1 << i
			}
		}
		m.Contracts = append(m.Contracts, c)
	}
	return m
}

func decodeLayout(l *peerpb.Layout) *contract.Layout {
	layout := &contract.Layout{Rules: l.GetRules()}
	for _, class := range l.GetClasses() {
		layout.Classes = append(layout.Classes, contract.Class{Name: class.GetName(), DSCP: class.GetDscp(), Control: class.GetControl()})
	}
	for _, in := range l.GetLinks() {
		link := contract.Link{Port: int(in.GetPort()), PeerPort: int(in.GetPeerPort()), Groups: make([][]netip.Addr, len(in.GetGroups()))}
		for i, group := range in.GetGroups() {
			for _, destination := range group.GetDestinations() {
				var octets [4]byte
				binary.BigEndian.PutUint32(octets[:], destination)
				link.Groups[i] = append(link.Groups[i], netip.AddrFrom4(octets))
			}
		}
		layout.Links = append(layout.Links, link)
	}
	return layout
}
