package p4store

import (
	"maps"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// cloneSessions is one more than the highest id of a clone session.
const cloneSessions = 1 << 15

var errMulticast = status.Error(codes.Unimplemented, "multicast groups are not supported")

// CloneSession returns the session with an id, or nil.
func (s *Store) CloneSession(id uint32) *p4v1.CloneSessionEntry { return s.clones[id] }

func (s *Store) writeClone(kind p4v1.Update_Type, e *p4v1.CloneSessionEntry) error {
	if e == nil {
		return errMulticast
	}
	id := e.GetSessionId()
	if id == 0 || id >= cloneSessions {
		return invalid("clone session %d is outside 1 to %d", id, cloneSessions-1)
	}
	if err := checkPresence(kind, s.clones[id] != nil); err != nil {
		return err
	}
	if s.clones[id] = e; kind == p4v1.Update_DELETE {
		delete(s.clones, id)
	}
	return nil
}

func (s *Store) readClones(dst *[]*p4v1.Entity, query *p4v1.CloneSessionEntry) error {
	if query == nil {
		return errMulticast
	}
	ids := slices.Sorted(maps.Keys(s.clones))
	if id := query.GetSessionId(); id != 0 {
		if s.clones[id] == nil {
			return status.Errorf(codes.NotFound, "there is no clone session %d", id)
		}
		ids = []uint32{id}
	}
	for _, id := range ids {
		*dst = append(*dst, &p4v1.Entity{Entity: &p4v1.Entity_PacketReplicationEngineEntry{
			PacketReplicationEngineEntry: &p4v1.PacketReplicationEngineEntry{
				Type: &p4v1.PacketReplicationEngineEntry_CloneSessionEntry{CloneSessionEntry: s.clones[id]},
			},
		}})
	}
	return nil
}
