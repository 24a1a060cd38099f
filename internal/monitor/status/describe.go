package status

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/timestamppb"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/format/units"
)

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

// Describe sums up an agent in a phrase.
func Describe(s *operatorpb.Switch) string {
	text := "in control"
	switch {
	case !s.Healthy:
		text = "stuck"
	case !s.Ready:
		text = "waiting for the switch, or standing by"
	case s.DryRun:
		text = "dry run"
	}
	text += fmt.Sprintf(", %s mode, tick %s", s.Mode, units.FormatDuration(duration(s.TickSeconds)))
	if s.ProposalsReplaced > 0 {
		text += fmt.Sprintf(", proposals replaced by the fallback: %d", s.ProposalsReplaced)
	}
	return text
}

// DescribeBacklog gives a class's backlog against its cap.
func DescribeBacklog(c *operatorpb.Class) string {
	if c.MaxBacklog == 0 {
		return "unknown: policing only"
	}
	return units.FormatSize(c.Backlog) + " of " + units.FormatSize(c.MaxBacklog)
}

// DescribePromise gives the kind of a class's promises, and what they rest on. An agent that isn't certifying makes none.
func DescribePromise(c *operatorpb.Class) string {
	if c.Promise == "" {
		return "-"
	}
	return c.Promise + ", on " + c.RestsOn
}

// DescribeFlag says for how long a class is flagged, and why.
func DescribeFlag(f *operatorpb.Flag) string {
	text := "flagged until cleared"
	if f.Until != nil {
		text = "flagged for another " + max(0, time.Until(f.Until.AsTime())).Round(time.Second).String()
	}
	if f.Reason != "" {
		text += " (" + f.Reason + ")"
	}
	return text
}

// InForce reports whether a contract can be relied on.
func InForce(c *operatorpb.Contract) bool { return c.State == string(contract.Valid) }

// DescribeContract says whether a contract holds, and how it has been kept.
func DescribeContract(c *operatorpb.Contract) string {
	text := c.State
	if InForce(c) {
		text += " for " + units.FormatDuration(duration(c.SecondsLeft).Round(time.Millisecond))
	}
	if c.Reason != "" {
		text += fmt.Sprintf(" (%.200s)", c.Reason)
	}
	if c.Breaches > 0 {
		text += fmt.Sprintf(", breached %d times", c.Breaches)
	}
	return text
}

// JSON returns m as a value for encoding/json, under the field names of its
// definition. Unlike protojson, it keeps counts as numbers and gives null for
// what is absent.
func JSON(m proto.Message) any {
	if t, ok := m.(*timestamppb.Timestamp); ok {
		return t.AsTime()
	}
	message, object := m.ProtoReflect(), map[string]any{}
	for i, fields := 0, message.Descriptor().Fields(); i < fields.Len(); i++ {
		object[string(fields.Get(i).Name())] = fieldJSON(message, fields.Get(i))
	}
	return object
}

func fieldJSON(message protoreflect.Message, field protoreflect.FieldDescriptor) any {
	switch value := message.Get(field); {
	case field.IsList():
		list := make([]any, value.List().Len())
		for i := range list {
			list[i] = valueJSON(value.List().Get(i))
		}
		return list
	case field.IsMap():
		object := map[string]any{}
		for key, value := range value.Map().Range {
			object[key.String()] = valueJSON(value)
		}
		return object
	case field.HasPresence() && !message.Has(field):
		return nil
	default:
		return valueJSON(value)
	}
}

func valueJSON(value protoreflect.Value) any {
	if message, ok := value.Interface().(protoreflect.Message); ok {
		return JSON(message.Interface())
	}
	return value.Interface()
}
