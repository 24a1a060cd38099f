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
	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/plan/program/guest"
)

const pushTimeout = time.Minute

// loadPipeline pushes the session's program unless the switch runs it already, or
// a user's, and binds the names of what it then runs.
func (l *link) loadPipeline() error {
	s := l.session
	ctx, cancel := context.WithTimeout(l.ctx, pushTimeout)
	defer cancel()
	l.client = client.NewClient(l.stub, s.opts.DeviceID, l.election)

	running, err := l.examine(ctx)
	if err != nil {
		return err
	}
	if s.mayPush(running.config) && !running.is(s.program) {
		if err := l.push(ctx); err != nil {
			return err
		}
		if running, err = l.examine(ctx); err != nil {
			return err
		}
	}
	switch {
	case running.config == nil && s.opts.ReadOnly && s.program != nil:
		return errNoPipeline
	case running.config == nil:
		return errNoProgram
	}
	if attached := s.opts.Deployment.Pipeline; attached != nil {
		l.binding, err = bindAttached(l.client, running.info, attached)
	} else if l.binding, err = bind(l.client, running.info); running.guest && running.unfit != nil {
		err = running.unfit
	} else if err != nil && running.unfit != nil {
		err = fmt.Errorf("%w (%w)", running.unfit, err)
	}
	if err != nil {
		return s.refuse(err)
	}
	return nil
}

// refuse makes a fault of the switch's program permanent, unless its owner has loaded one that worked.
func (s *Session) refuse(err error) error {
	if s.hosted && s.Generation() > 0 {
		return err
	}
	return permanent{err}
}

// loaded is what a switch runs.
type loaded struct {
	// config is nil if there is nothing.
	config *p4v1.ForwardingPipelineConfig
	info   *configv1.P4Info
	// guest says that it includes p4cert.p4, and unfit why it is no user's program that will do.
	guest bool
	unfit error
}

// examine reads the switch's pipeline, and loads its names into the client.
func (l *link) examine(ctx context.Context) (running loaded, err error) {
	s := l.session
	if running.config, err = l.pipeline(ctx, p4v1.GetForwardingPipelineConfigRequest_COOKIE_ONLY); running.config == nil {
		return running, err
	}
	named, err := l.client.GetFwdPipe(ctx, client.GetFwdPipeP4InfoAndCookie)
	if err != nil || named == nil {
		return loaded{}, err
	}
	if running.info = named.P4Info; s.opts.Deployment.Pipeline != nil {
		return running, nil
	}
	own := guest.IsOwn(running.info)
	if !own || s.program != nil && !running.is(s.program) {
		// Not every server gives the program back.
		whole, err := l.pipeline(ctx, p4v1.GetForwardingPipelineConfigRequest_DEVICE_CONFIG_AND_COOKIE)
		if err != nil && guest.Is(running.info) {
			return running, err
		} else if whole != nil {
			running.config = whole
		}
	}
	var program *guest.Program
	if !own {
		program, running.unfit = guest.Examine(running.info, running.config.GetP4DeviceConfig())
		running.guest = !errors.Is(running.unfit, guest.ErrAbsent)
		s.hosted = s.hosted || running.guest
	}
	if running.unfit == nil && s.opts.OnGuest != nil {
		running.unfit = s.opts.OnGuest(program)
	}
	return running, nil
}

// is reports whether program is running. Another tool may have loaded it under a cookie of its own.
func (running *loaded) is(program *p4v1.ForwardingPipelineConfig) bool {
	return running.config.GetCookie().GetCookie() == cookieOf(program) || bytes.Equal(running.config.GetP4DeviceConfig(), program.GetP4DeviceConfig())
}

func cookieOf(program *p4v1.ForwardingPipelineConfig) uint64 {
	sum := sha256.Sum256(program.GetP4DeviceConfig())
	return binary.BigEndian.Uint64(sum[:])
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

func (l *link) push(ctx context.Context) error {
	program := l.session.program
	_, err := l.stub.SetForwardingPipelineConfig(ctx, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: l.session.opts.DeviceID, Role: l.session.role().GetName(), ElectionId: l.election,
		Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{
			P4Info: program.GetP4Info(), P4DeviceConfig: program.GetP4DeviceConfig(), Cookie: &p4v1.ForwardingPipelineConfig_Cookie{Cookie: cookieOf(program)},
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
