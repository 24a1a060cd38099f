package central

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/jsonline"
	"github.com/p4cert/p4cert/internal/proposers/child"
	"github.com/p4cert/p4cert/internal/proposers/remote"
)

// maxLine is the size of the longest answer for a whole network.
const maxLine = 16 << 20

var switchKeys = slices.Concat([]string{"switch"}, remote.AnswerKeys)

// viewLine is what the command reads.
type viewLine struct {
	Switches []*propose.Observation `json:"switches"`
	Refused  string                 `json:"refused,omitempty"`
}

// delegate runs the command until it or ctx ends. The command gets a view at the
// first period after it has answered the last.
func (s *Server) delegate(ctx context.Context) error {
	process, err := child.Start(s.options.Command, maxLine, s.options.Log)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer cancel()
	// answered holds the reason for refusing the last answer, or "".
	answered, views := make(chan string, 1), make(chan viewLine, 1)
	answered <- ""
	helpers.Go(func() {
		for view := range views {
			_ = process.Write(view) // its end shows in Read
		}
	})
	helpers.Go(func() {
		defer process.Close()
		defer close(views)
		s.everyPeriod(ctx, func(view []*propose.Observation) {
			if len(view) > 0 && len(answered) > 0 && len(views) == 0 {
				views <- viewLine{Switches: view, Refused: <-answered}
			}
			s.publish(nil) // keeps observations coming while the command thinks
		})
	})

	for pace := remote.NewPace(); ; {
		line, err := process.Read()
		if err == nil {
			err = s.relay(line)
		} else if !errors.Is(err, jsonline.ErrTooLong) {
			return err
		}
		var reason string
		if err != nil {
			reason = err.Error()
			s.refusals.Do(func() { s.options.Log.Warn("refused a proposal", zap.Error(err)) })
		}
		select {
		case answered <- reason:
		default:
		}
		// Each line costs as much as a period, so all count as bad ones.
		if err := pace.Wait(ctx, false); err != nil {
			return err
		}
	}
}

// relay publishes the good proposals of a line, and returns the first reason to
// refuse one.
func (s *Server) relay(line []byte) (refusal error) {
	v, err := jsonline.Parse(line)
	if err != nil {
		return err
	}
	fields, err := jsonline.Object(v, "switches")
	if err != nil || !fields[0].Exists() {
		return err
	}
	if !fields[0].IsArray() {
		return errors.New(`switches: expected a list, like [{"switch": "s1", "ports": []}]`)
	}
	seen := map[string]*propose.Observation{}
	for _, o := range s.view() {
		seen[o.Switch] = o
	}
	proposals := map[string]*propose.Proposal{}
	for i, entry := range fields[0].ForEach {
		if err := readEntry(entry, seen, proposals); err != nil && refusal == nil {
			refusal = fmt.Errorf("switches[%d]: %w", i.Int(), err)
		}
	}
	s.publish(proposals)
	return refusal
}

func readEntry(entry jsonline.Value, seen map[string]*propose.Observation, proposals map[string]*propose.Proposal) error {
	fields, err := jsonline.Object(entry, switchKeys...)
	if err != nil {
		return err
	}
	name := fields[0].String()
	if seen[name] == nil {
		return fmt.Errorf("no switch named %.40q is connected", name)
	} else if proposals[name] != nil {
		return fmt.Errorf("%s is named twice", name)
	}
	answer, err := remote.AnswerFromFields(fields[1:])
	if err != nil {
		return err
	}
	proposal, err := answer.Resolve(seen[name])
	if err == nil && !answer.Empty() {
		proposals[name] = proposal
	}
	return err
}
