// Package gnmiserver serves a scheduler's queue counters over gNMI, under the
// OpenConfig QoS paths, with leaves of its own for what that model lacks.
package gnmiserver

import (
	"context"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/sched"
)

// MinInterval is the shortest sample interval that a subscription may ask for.
const MinInterval = 500 * time.Microsecond

// maxPaths bounds the work that one request can cause.
const maxPaths = 16384

// Names gives ports and classes the names that key them in gNMI paths.
// A queue whose port or class has no name is not served.
type Names struct {
	Interfaces map[int]string
	Classes    []string
}

type server struct {
	gnmi.UnimplementedGNMIServer
	sched sched.Scheduler
	names Names
	start time.Time
}

// New returns a read-only gNMI service for s. Every stream reads s for itself
// and shares nothing with other streams, so a slow reader delays only itself.
func New(s sched.Scheduler, names Names) gnmi.GNMIServer {
	return &server{sched: s, names: names, start: time.Now()}
}

func (s *server) Capabilities(context.Context, *gnmi.CapabilityRequest) (*gnmi.CapabilityResponse, error) {
	return &gnmi.CapabilityResponse{
		SupportedModels: []*gnmi.ModelData{
			{Name: standardModule, Organization: "OpenConfig working group"},
			{Name: ownModule, Organization: "p4cert", Version: "1.0.0"},
		},
		SupportedEncodings: []gnmi.Encoding{gnmi.Encoding_JSON, gnmi.Encoding_PROTO, gnmi.Encoding_JSON_IETF},
		GNMIVersion:        "0.10.0",
	}, nil
}

func (s *server) Get(_ context.Context, req *gnmi.GetRequest) (*gnmi.GetResponse, error) {
	if req.GetType() == gnmi.GetRequest_CONFIG {
		return nil, status.Error(codes.NotFound, "this server holds state only, no configuration")
	}
	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gnmi.Path{nil} // The prefix alone.
	}
	v, err := s.newView(req.GetPrefix(), paths, req.GetEncoding(), true)
	if err != nil {
		return nil, err
	}
	resp := &gnmi.GetResponse{}
	err = v.read(func(n *gnmi.Notification) error {
		resp.Notification = append(resp.Notification, n)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(resp.Notification) == 0 {
		return nil, status.Error(codes.NotFound, "no queue has that interface and name")
	}
	return resp, nil
}

// stamp is t in nanoseconds since the Unix epoch. It counts on the monotonic
// clock from the server's start, so setting the wall clock causes no step.
func (s *server) stamp(t time.Time) int64 {
	return s.start.UnixNano() + int64(t.Sub(s.start))
}
