package adapter

import (
	"context"
	"fmt"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
)

// writeOther passes on a batch of the other controller's, but for the updates that are
// p4cert's to make. It takes no lock that an agent's write or hold-safe needs.
//
// While no agent is primary, a client may drive p4cert's own pipeline in an agent's place.
func (p *proxy) writeOther(ctx context.Context, m mandate, req *p4v1.WriteRequest) error {
	if p.batches.Acquire(ctx, 1) != nil {
		return causeOf(ctx)
	}
	defer p.batches.Release(1)
	if m.outdated() {
		return errNotPrimary
	}
	s, err := p.schema(ctx, m.device)
	if err != nil {
		return err
	}
	results, refusal := make([]*p4v1.Error, len(req.GetUpdates())), ""
	var allowed []*p4v1.Update
	for i, u := range req.GetUpdates() {
		if name := s.reached(u.GetEntity()); name == "" {
			allowed = append(allowed, u)
		} else {
			refusal = fmt.Sprintf("%s belongs to p4cert, and only its agent may write it", name)
			results[i] = &p4v1.Error{CanonicalCode: int32(codes.PermissionDenied), Message: refusal}
		}
	}
	mayDrive := !s.guest && !m.shared
	switch {
	case mayDrive && (refusal != "" || len(results) == 0 && p.weights.drivenByHand()):
		return p.drive(ctx, m, req)
	case refusal == "":
		_, err := p.upstream.Write(ctx, req)
		if _, landed := updateResults(req, err); landed && mayDrive {
			p.weights.hearHand()
		}
		return p.explain(err)
	}

	// An atomic batch fails whole.
	rest := slices.Repeat([]*p4v1.Error{{CanonicalCode: int32(codes.Aborted), Message: "another update of the batch was refused"}}, len(allowed))
	if req.GetAtomicity() == p4v1.WriteRequest_CONTINUE_ON_ERROR && len(allowed) > 0 {
		part, ok := m.batch(allowed), false
		_, err := p.upstream.Write(ctx, part)
		if rest, ok = updateResults(part, err); !ok {
			return p.explain(err)
		}
	}
	for i := range results {
		if results[i] == nil {
			results[i], rest = rest[0], rest[1:]
		}
	}
	return batchError(refusal, results)
}
