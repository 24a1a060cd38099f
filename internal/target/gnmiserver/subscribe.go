package gnmiserver

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// defaultInterval serves subscriptions that leave the mode to the target.
	defaultInterval = time.Second
	maxInterval     = 24 * time.Hour
)

func (s *server) Subscribe(stream gnmi.GNMI_SubscribeServer) error {
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	list := req.GetSubscribe()
	if len(list.GetSubscription()) == 0 {
		return status.Error(codes.InvalidArgument, "the first request must list at least one subscription")
	}
	groups, err := s.groupByInterval(list)
	if err != nil {
		return err
	}
	sub := subscription{stream: stream, groups: groups}
	if list.GetUpdatesOnly() {
		err = sub.sendSync()
	} else {
		err = sub.sendAll()
	}
	if err != nil {
		return err
	}
	switch list.GetMode() {
	case gnmi.SubscriptionList_ONCE:
		return nil
	case gnmi.SubscriptionList_POLL:
		return sub.answerPolls(list.GetUpdatesOnly())
	default:
		return sub.sample()
	}
}

// group is the paths of one request that share a sample interval.
type group struct {
	view  *view
	every time.Duration
	due   time.Time
}

func (s *server) groupByInterval(list *gnmi.SubscriptionList) ([]*group, error) {
	if len(list.GetSubscription()) > maxPaths {
		return nil, errTooManyPaths
	}
	var groups []*group
	paths := map[time.Duration][]*gnmi.Path{}
	for _, sub := range list.GetSubscription() {
		var every time.Duration
		if list.GetMode() == gnmi.SubscriptionList_STREAM {
			var err error
			if every, err = sampleInterval(sub); err != nil {
				return nil, err
			}
		}
		if paths[every] == nil {
			groups = append(groups, &group{every: every, due: time.Now().Add(every)})
		}
		paths[every] = append(paths[every], sub.GetPath())
	}
	for _, g := range groups {
		var err error
		g.view, err = s.newView(list.GetPrefix(), paths[g.every], list.GetEncoding(), list.GetAllowAggregation())
		if err != nil {
			return nil, err
		}
	}
	return groups, nil
}

func sampleInterval(sub *gnmi.Subscription) (time.Duration, error) {
	switch ns := sub.GetSampleInterval(); {
	case sub.GetMode() == gnmi.SubscriptionMode_ON_CHANGE, sub.GetSuppressRedundant():
		return 0, status.Error(codes.Unimplemented, "queue counters are sampled: use SAMPLE, without suppress_redundant")
	case ns == 0 && sub.GetMode() == gnmi.SubscriptionMode_TARGET_DEFINED:
		return defaultInterval, nil
	case ns == 0: // The specification asks for the shortest interval here.
		return MinInterval, nil
	case ns < uint64(MinInterval) || ns > uint64(maxInterval):
		return 0, status.Errorf(codes.InvalidArgument, "sample interval of %d ns is not between %v and %v", ns, MinInterval, maxInterval)
	default:
		return time.Duration(ns), nil
	}
}

// subscription is one Subscribe call. Only its handler's goroutine uses it.
type subscription struct {
	stream gnmi.GNMI_SubscribeServer
	groups []*group
}

func (s subscription) send(n *gnmi.Notification) error {
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_Update{Update: n}})
}

func (s subscription) sendSync() error {
	return s.stream.Send(&gnmi.SubscribeResponse{Response: &gnmi.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (s subscription) sendAll() error {
	for _, g := range s.groups {
		if err := g.view.read(s.send); err != nil {
			return err
		}
	}
	return s.sendSync()
}

func (s subscription) answerPolls(updatesOnly bool) error {
	for {
		req, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case req.GetPoll() == nil:
			return status.Error(codes.InvalidArgument, "only polls may follow a POLL subscription")
		case updatesOnly:
			err = s.sendSync()
		default:
			err = s.sendAll()
		}
		if err != nil {
			return err
		}
	}
}

// sample sends each group at its interval. Readings that fall due while the
// reader is blocked are skipped rather than queued.
func (s subscription) sample() error {
	ctx := s.stream.Context()
	timer := time.NewTimer(maxInterval)
	defer timer.Stop()
	for {
		g := slices.MinFunc(s.groups, func(a, b *group) int { return a.due.Compare(b.due) })
		timer.Reset(time.Until(g.due))
		select {
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		case <-timer.C:
		}
		if err := g.view.read(s.send); err != nil {
			return err
		}
		g.due = g.due.Add((time.Since(g.due)/g.every + 1) * g.every)
	}
}
