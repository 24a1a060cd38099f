package embedded

import (
	"context"
	"errors"
	"slices"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/p4cert/p4cert/internal/target/leasewire"
)

// entitiesPerResponse keeps a response below gRPC's default limit of 4 MiB.
const entitiesPerResponse = 8192

var errNoPipeline = status.Error(codes.FailedPrecondition, "No forwarding pipeline config set for this device")

// runtimeServer is a device's P4Runtime service.
type runtimeServer struct {
	p4v1.UnimplementedP4RuntimeServer
	*device
	stopped <-chan struct{}
}

func (s *runtimeServer) Capabilities(context.Context, *p4v1.CapabilitiesRequest) (*p4v1.CapabilitiesResponse, error) {
	return &p4v1.CapabilitiesResponse{P4RuntimeApiVersion: "1.3.0"}, nil
}

func (s *runtimeServer) Write(ctx context.Context, req *p4v1.WriteRequest) (*p4v1.WriteResponse, error) {
	s.all.mu.Lock()
	faults, changed, boot := s.faults, s.faultsChanged, s.boot
	s.all.mu.Unlock()
	s.stall(faults.WriteDelay, changed)
	if boot.Err() != nil {
		return nil, errRestarted
	}
	err := s.write(ctx, req)
	s.stall(faults.ReplyDelay, changed)
	return &p4v1.WriteResponse{}, err
}

func (s *runtimeServer) stall(delay time.Duration, released <-chan struct{}) {
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-released:
		case <-s.stopped:
		}
	}
}

// write applies a batch at one instant. An update that fails stops no other.
func (d *device) write(ctx context.Context, req *p4v1.WriteRequest) error {
	lease, err := leasewire.Of(ctx)
	if err != nil {
		return err
	}
	defer d.all.lock()()
	if err := d.checkPrimary(req.GetDeviceId(), req.GetRole(), req.GetElectionId()); err != nil {
		return err
	}
	if d.pipeline == nil {
		return errNoPipeline
	}
	if req.GetAtomicity() != p4v1.WriteRequest_CONTINUE_ON_ERROR {
		return status.Error(codes.Unimplemented, "atomic writes are not supported")
	}
	if d.pipeline.written = true; d.sw.Leases() {
		leasewire.TellClock(ctx, d.sw.Now())
	} else {
		lease = nil
	}
	updates := req.GetUpdates()
	results := make([]error, len(updates))
	if d.sw.Write(lease, func() bool {
		for i, u := range updates {
			if fail := d.faults.FailUpdate; fail != nil && fail(i, len(updates)) {
				results[i] = status.Error(codes.Internal, "injected fault")
			} else {
				results[i] = d.pipeline.store.Write(u)
			}
		}
		return errors.Join(results...) == nil
	}) != nil {
		return leasewire.ErrStale
	}
	return batchError(results, p4Detail)
}

func p4Detail(err error) protoadapt.MessageV1 {
	s := status.Convert(err)
	return &p4v1.Error{CanonicalCode: int32(s.Code()), Message: s.Message()}
}

// batchError is nil if every result is, or else a status with a detail for each.
func batchError(results []error, detail func(error) protoadapt.MessageV1) error {
	if !slices.ContainsFunc(results, func(err error) bool { return err != nil }) {
		return nil
	}
	details := make([]protoadapt.MessageV1, len(results))
	for i, err := range results {
		details[i] = detail(err)
	}
	s, err := status.New(codes.Unknown, "part of the batch failed").WithDetails(details...)
	if err != nil {
		return err
	}
	return s.Err()
}

func (s *runtimeServer) Read(req *p4v1.ReadRequest, stream p4v1.P4Runtime_ReadServer) error {
	entities, readErr := s.entities(req)
	if len(entities) == 0 && readErr == nil {
		return stream.Send(&p4v1.ReadResponse{})
	}
	for part := range slices.Chunk(entities, entitiesPerResponse) {
		if err := stream.Send(&p4v1.ReadResponse{Entities: part}); err != nil {
			return err
		}
	}
	return readErr
}

// entities answers a read up to its first error, as BMv2 does.
func (d *device) entities(req *p4v1.ReadRequest) (found []*p4v1.Entity, err error) {
	defer d.all.lock()()
	if err := d.checkID(req.GetDeviceId()); err != nil {
		return nil, err
	}
	if d.pipeline == nil {
		return nil, errNoPipeline
	}
	d.pipeline.showOpenedMeters()
	for _, query := range req.GetEntities() {
		if found, err = d.pipeline.store.Read(found, query); err != nil {
			break
		}
	}
	return found, err
}

func (s *runtimeServer) SetForwardingPipelineConfig(_ context.Context, req *p4v1.SetForwardingPipelineConfigRequest) (*p4v1.SetForwardingPipelineConfigResponse, error) {
	defer s.all.lock()()
	if err := s.checkPrimary(req.GetDeviceId(), req.GetRole(), req.GetElectionId()); err != nil {
		return nil, err
	}
	config := req.GetConfig()
	if req.GetAction() == p4v1.SetForwardingPipelineConfigRequest_COMMIT {
		config = s.saved
	}
	if config.GetP4Info() == nil {
		return nil, status.Error(codes.InvalidArgument, "no P4Info was given or saved")
	}
	switch req.GetAction() {
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY:
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE:
		s.saved = config
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, p4v1.SetForwardingPipelineConfigRequest_COMMIT:
		s.commit(config)
	case p4v1.SetForwardingPipelineConfigRequest_RECONCILE_AND_COMMIT:
		return nil, status.Error(codes.Unimplemented, "RECONCILE_AND_COMMIT is not supported")
	default:
		return nil, status.Error(codes.InvalidArgument, "the request has no valid action")
	}
	return &p4v1.SetForwardingPipelineConfigResponse{}, nil
}

func (s *runtimeServer) GetForwardingPipelineConfig(_ context.Context, req *p4v1.GetForwardingPipelineConfigRequest) (*p4v1.GetForwardingPipelineConfigResponse, error) {
	defer s.all.lock()()
	if err := s.checkID(req.GetDeviceId()); err != nil {
		return nil, err
	}
	if s.pipeline == nil {
		return nil, errNoPipeline
	}
	loaded := s.pipeline.config
	config := &p4v1.ForwardingPipelineConfig{Cookie: loaded.GetCookie()}
	switch req.GetResponseType() {
	case p4v1.GetForwardingPipelineConfigRequest_ALL:
		config = loaded
	case p4v1.GetForwardingPipelineConfigRequest_COOKIE_ONLY:
	case p4v1.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE:
		config.P4Info = loaded.GetP4Info()
	case p4v1.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE:
		config.P4DeviceConfig = loaded.GetP4DeviceConfig()
	default:
		return nil, status.Error(codes.InvalidArgument, "the request has no valid response type")
	}
	return &p4v1.GetForwardingPipelineConfigResponse{Config: config}, nil
}
