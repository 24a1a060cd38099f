package p4rt

import (
	"cmp"
	"errors"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/p4server"
	"github.com/p4cert/p4cert/p4src"
)

var errNoProgram = errors.New("the switch has no pipeline; load one, or name its compiled files under the switch's program in the topology")

// loadProgram returns the pipeline that a session may push, or nil if it has none.
func loadProgram(d *config.Deployment) (*p4v1.ForwardingPipelineConfig, error) {
	switch server := cmp.Or(d.Server, config.ServerBMv2); {
	case d.Program != nil && d.Program.Source != "": // its owner compiles and loads it
	case d.Program != nil:
		return p4server.Load(server, d.Program)
	case d.Pipeline == nil && server == config.ServerBMv2:
		return &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info(), P4DeviceConfig: p4src.DeviceConfig()}, nil
	}
	return nil, nil
}

// mayPush reports whether the session's program may take the place of what is
// running. Another pipeline is never replaced, nor is a user's program.
func (s *Session) mayPush(running *p4v1.ForwardingPipelineConfig) bool {
	d := &s.opts.Deployment
	if s.opts.ReadOnly || s.program == nil {
		return false
	}
	return d.Pipeline == nil && !s.hosted || running == nil && d.Program != nil
}

// role is nil for the default role.
func (s *Session) role() *p4v1.Role {
	if s.opts.Deployment.Role == "" {
		return nil
	}
	return &p4v1.Role{Name: s.opts.Deployment.Role}
}
