package adapter

import (
	"cmp"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// maxClients is as many streams as BMv2 accepts. Each group may have that many.
	maxClients = 16
	// maxTerm bounds the ids that the adapter takes unasked, so that an agent can always go higher.
	maxTerm = 1 << 62
)

// electionID is zero where a message has none.
type electionID struct{ high, low uint64 }

func electionOf(id *p4v1.Uint128) electionID { return electionID{id.GetHigh(), id.GetLow()} }

func (e electionID) proto() *p4v1.Uint128 { return &p4v1.Uint128{High: e.high, Low: e.low} }

func (e electionID) above(other electionID) bool {
	return cmp.Or(cmp.Compare(e.high, other.high), cmp.Compare(e.low, other.low)) > 0
}

// group is a set of clients that has a primary of its own.
type group int

const (
	agents group = iota
	// others are the user's controller and its standbys.
	others
	// itself is the adapter, while it makes a write of its own.
	itself
)

// groupAfter says where a bid puts c. Released agents send no metadata, but every agent
// joins with no id, or with a small one after a refusal, and then claims one of this form.
func (c *client) groupAfter(bid *p4v1.Uint128) group {
	joined := c.seat != nil
	if bid == nil && (!joined || c.group == agents) ||
		joined && (c.group == agents || c.id.high == 0) && bid.GetHigh() > 0 && bid.GetLow()>>63 == 1 {
		return agents
	}
	return others
}

// arbitrate takes a client's bid. An error ends its stream, and is the one that BMv2 gives.
func (s *seat) arbitrate(c *client, bid *p4v1.Uint128) error {
	id, in := electionOf(bid), c.groupAfter(bid)
	if c.seat != nil && c.id == id && c.group == in {
		return nil
	}
	peers, taken := 0, !s.leads() && s.verdict != nil && in == others && id == electionOf(s.verdict.GetElectionId())
	for _, o := range s.clients {
		if o != c && o.group == in {
			peers++
		}
		// Any number of agents may wait with no id.
		taken = taken || o != c && o.group != itself && o.id == id && (id != electionID{} || in == others && o.group == others)
	}
	switch {
	case peers >= maxClients:
		return status.Error(codes.ResourceExhausted, "Too many connections")
	case taken && c.seat == nil:
		return status.Error(codes.InvalidArgument, "Election id already exists")
	case taken:
		return status.Error(codes.InvalidArgument, "New election id already exists")
	case c.seat == nil:
		c.seat, s.clients = s, append(s.clients, c)
	case c == s.agent:
		s.agent = nil
	}
	c.id, c.group, c.claims, c.told = id, in, in == agents && bid != nil, nil
	s.settle()
	return nil
}

// leads reports whether the switch has said that the adapter is its primary.
func (s *seat) leads() bool {
	return s.verdict.GetStatus() != nil && s.verdict.GetStatus().GetCode() == int32(codes.OK)
}

// highest returns the client of a group that has the highest id, or nil.
func (s *seat) highest(in group) (best *client) {
	for _, c := range s.clients {
		if c.group == in && (best == nil || c.id.above(best.id)) {
			best = c
		}
	}
	return best
}

// observer returns the first of the agents that has never claimed an id, as a dry run doesn't, or nil.
func (s *seat) observer() *client {
	if i := slices.IndexFunc(s.clients, func(c *client) bool { return c.group == agents && c.id == electionID{} }); i >= 0 {
		return s.clients[i]
	}
	return nil
}

// settle follows any change. It has the adapter bid for a client that would win at the
// switch itself, and once the switch has answered, tells the clients where they stand.
//
// An agent becomes primary only with a term above all that the switch knows, and the adapter
// then takes its id. So the switch refuses a late write of the agent before it, and a standby
// that is connected straight to the switch finds the pulse of the id that it sees.
func (s *seat) settle() {
	defer s.announce()
	if s.verdict == nil {
		return
	}
	leader := electionOf(s.verdict.GetElectionId())
	if !s.leads() {
		s.agent = nil
	}
	for _, c := range s.clients {
		claims := c.claims
		if c.claims = false; claims && c.id.high > leader.high {
			s.agent = c
			s.bid(c.id)
			return
		}
	}
	for _, in := range []group{others, itself} {
		if c := s.highest(in); s.agent == nil && c != nil && c.id.above(leader) && (!s.leads() || c.id.high < maxTerm) {
			s.bid(c.id)
			return
		}
	}
	for _, c := range s.clients {
		s.tell(c)
	}
}

// standing is what a client has been told. It hears again only when that changes.
type standing struct {
	code codes.Code
	// primary is that of its group, unless the switch has another than the adapter, whose id is outsider.
	primary  *client
	outsider electionID
}

func (s *seat) tell(c *client) {
	now, id := standing{code: codes.AlreadyExists, primary: s.agent}, electionOf(s.verdict.GetElectionId())
	switch {
	case c.group == itself:
		return
	case !s.leads():
		now.outsider = id
	case c.group == others:
		now.primary = s.highest(others)
		id = now.primary.id
	case s.agent == nil && c == s.observer():
		now.code = codes.OK
	case s.agent == nil:
		// The first may be a dry run, or frozen, so every standby is invited to claim.
		now.code = codes.NotFound
	}
	if now.primary == c {
		now.code = codes.OK
	}
	if c.told != nil && *c.told == now {
		return
	}
	c.told = &now
	words := map[codes.Code]string{codes.OK: "Is primary", codes.AlreadyExists: "Is backup", codes.NotFound: "No primary"}
	c.outbox.put(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Arbitration{Arbitration: &p4v1.MasterArbitrationUpdate{
		DeviceId: s.device, ElectionId: id.proto(), Status: status.New(now.code, words[now.code]).Proto(),
	}}})
}

// speaks reports whether c's packets go to the switch. A dry run's answers would go to another controller.
func (s *seat) speaks(c *client) bool {
	other := s.highest(others)
	return c == s.agent || c == other || s.agent == nil && other == nil && c == s.observer()
}

// hearer returns the client that gets a message of the switch's, or nil.
func (s *seat) hearer(m *p4v1.StreamMessageResponse, ownPipeline bool) *client {
	switch other := s.highest(others); {
	case s.agent != nil && (m.GetPacket() != nil && ownPipeline || m.GetError() != nil && s.spoke == s.agent):
		return s.agent
	case other != nil || s.agent != nil:
		return other
	}
	return s.observer()
}
