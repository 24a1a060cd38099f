package p4rt

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/antoninbas/p4runtime-go-client/pkg/client"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const pushTimeout = time.Minute

// loadPipeline pushes p4cert's pipeline unless the switch runs it already, and
// binds the names of what it then runs.
func (l *link) loadPipeline() error {
	s := l.session
	ctx, cancel := context.WithTimeout(l.ctx, pushTimeout)
	defer cancel()
	l.client = client.NewClient(l.stub, s.opts.DeviceID, l.election)

	running, err := l.pipeline(ctx, p4v1.GetForwardingPipelineConfigRequest_COOKIE_ONLY)
	if err != nil {
		return err
	}
	if s.mayPush(running) {
		if err := l.pushIfDifferent(ctx, running); err != nil {
			return err
		}
	} else if running == nil && s.program == nil {
		return errNoProgram
	} else if running == nil {
		return errNoPipeline
	}
	loaded, err := l.client.GetFwdPipe(ctx, client.GetFwdPipeP4InfoAndCookie)
	if err != nil {
		return err
	}
	if loaded == nil || loaded.P4Info == nil {
		return errNoPipeline
	}
	if attached := s.opts.Deployment.Pipeline; attached != nil {
		l.binding, err = bindAttached(l.client, loaded.P4Info, attached)
	} else {
		l.binding, err = bind(l.client, loaded.P4Info)
	}
	if err != nil {
		return permanent{err}
	}
	return nil
}

var errNoPipeline = errors.New("the switch has no pipeline, and a dry run loads none")

// pipeline returns nil if the switch has none.
func (l *link) pipeline(ctx context.Context, part p4v1.GetForwardingPipelineConfigRequest_ResponseType) (*p4v1.ForwardingPipelineConfig, error) {
	reply, err := l.stub.GetForwardingPipelineConfig(ctx,
		&p4v1.GetForwardingPipelineConfigRequest{DeviceId: l.session.opts.DeviceID, ResponseType: part})
	if err != nil && status.Code(err) != codes.FailedPrecondition {
		return nil, fmt.Errorf("cannot read the pipeline: %w", err)
	}
	return reply.GetConfig(), nil
}

func (l *link) pushIfDifferent(ctx context.Context, running *p4v1.ForwardingPipelineConfig) error {
	program := l.session.program.GetP4DeviceConfig()
	sum := sha256.Sum256(program)
	cookie := binary.BigEndian.Uint64(sum[:])
	if running.GetCookie().GetCookie() == cookie {
		return nil
	}
	if running != nil {
		// Another tool may have loaded the same program under a cookie of its own.
		whole, err := l.pipeline(ctx, p4v1.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE)
		if err == nil && bytes.Equal(whole.GetP4DeviceConfig(), program) {
			return nil
		}
	}
	_, err := l.stub.SetForwardingPipelineConfig(ctx, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: l.session.opts.DeviceID, Role: l.session.role().GetName(), ElectionId: l.election,
		Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{
			P4Info: l.session.program.GetP4Info(), P4DeviceConfig: program, Cookie: &p4v1.ForwardingPipelineConfig_Cookie{Cookie: cookie},
		},
	})
	if given := l.session.opts.Deployment.Program; status.Code(err) == codes.InvalidArgument && given != nil {
		return permanent{fmt.Errorf("it refuses the program %s: %w", given.Binary, err)}
	} else if status.Code(err) == codes.InvalidArgument {
		return permanent{fmt.Errorf("it refuses p4cert's pipeline, which is compiled for BMv2: %w", err)}
	} else if err != nil {
		return fmt.Errorf("cannot load the pipeline on device %d: %w", l.session.opts.DeviceID, err)
	}
	l.session.log.Info("loaded the pipeline")
	return nil
}
