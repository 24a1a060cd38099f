package adapter

import (
	"context"
	"sync"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// link is the adapter's connection to the switch. It is safe for concurrent use.
type link struct {
	upstream p4v1.P4RuntimeClient
	address  string
	log      *zap.Logger
	pipeline memory
	// loaded, which may be nil, is called whenever the switch is found afresh to have a pipeline.
	loaded func()
}

// explain says where the fault lies when the switch can't be reached.
func (l *link) explain(err error) error {
	if status.Code(err) != codes.Unavailable {
		return err
	}
	l.pipeline.forget()
	return status.Errorf(codes.Unavailable, "the adapter can't reach its switch at %s: %s", l.address, status.Convert(err).Message())
}

// memory is what was last learnt of the switch's pipeline.
type memory struct {
	mu     sync.Mutex
	device uint64
	schema schema
	// doubts counts the times that the pipeline may have changed. The schema is current until the next.
	doubts  int
	current bool
}

func (m *memory) forget() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.doubts, m.current = m.doubts+1, false
}

// isOwn reports whether the pipeline was p4cert's own when last seen.
func (m *memory) isOwn() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.schema.own
}

// schema returns that of a device's pipeline, and an empty one if it has none.
func (l *link) schema(ctx context.Context, device uint64) (schema, error) {
	m := &l.pipeline
	m.mu.Lock()
	s, doubts, current := m.schema, m.doubts, m.current && m.device == device
	m.mu.Unlock()
	if current {
		return s, nil
	}
	loaded, err := l.upstream.GetForwardingPipelineConfig(ctx, &p4v1.GetForwardingPipelineConfigRequest{
		DeviceId: device, ResponseType: p4v1.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	if err != nil && status.Code(err) != codes.FailedPrecondition {
		return schema{}, l.explain(err)
	}
	if s = newSchema(loaded.GetConfig().GetP4Info()); !s.loaded {
		return s, nil
	}
	s.edition = doubts + 1
	if l.loaded != nil {
		l.loaded()
	}
	m.mu.Lock()
	news := m.schema.table != 0 || !m.schema.loaded
	if m.doubts == doubts {
		m.device, m.schema, m.current = device, s, true
	}
	m.mu.Unlock()
	if s.table == 0 && news {
		l.log.Warn("the switch's pipeline has no queue_weight table, so the scheduler stays at hold-safe")
	}
	return s, nil
}
