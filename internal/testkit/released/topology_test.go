// Package released_test holds the code to what has been released: the files that
// users have, and the parts of the Go API that apidiff can't see.
//
// The samples and the expected values come from the release of each format's version.
package released_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/check"
)

// Beside each topology is an outline of the values that the release read from it.
func TestTopologyVersion1(t *testing.T) {
	for _, name := range []string{
		"bottleneck", "fork-join", "leaf-spine", "ring", "single", "single-100mbit", "tofino", "packaged",
		"measured", "neighbours", "foreign",
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join("testdata", "topology-1", name)
			top, err := config.Load(path + ".yaml")
			if err != nil {
				t.Fatal(err)
			}
			want, err := os.ReadFile(path + ".txt")
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(strings.ReplaceAll(string(want), "\r", ""), outline(top)); diff != "" {
				t.Errorf("-released +now:\n%s", diff)
			}
			if result := check.Topology(top); !result.OK {
				t.Errorf("it passed the release's check, and now fails: %+v", result)
			}
		})
	}
}

// outline names each field that it prints, so a field added later doesn't change it.
func outline(top *config.Topology) string {
	var text strings.Builder
	// line prints those of the named fields that aren't zero, and nothing for a nil pointer.
	line := func(title string, of any, fields string) {
		v := reflect.Indirect(reflect.ValueOf(of))
		if !v.IsValid() {
			return
		}
		text.WriteString(title)
		for name := range strings.FieldsSeq(fields) {
			field := v
			for part := range strings.SplitSeq(name, ".") {
				field = reflect.Indirect(field).FieldByName(part)
			}
			if !field.IsZero() {
				fmt.Fprintf(&text, " %s=%v", name, field)
			}
		}
		text.WriteString("\n")
	}
	class := func(indent string, c config.Class) {
		line(indent+"class", c, "Name DSCP Default Preset MaxBacklog MaxDelay DriftThreshold DriftMargin Floor Cap FlaggedCap Shed Borrow ECN Weight Share")
		line(indent+"  envelope", c.Envelope, "Kind Rate Burst Enforce Quantile Window Margin MinRate")
	}

	line("topology", top, "Tick MaxPacket")
	line("contracts", top.Contracts, "Horizon Missing Cycles")
	for _, c := range top.Classes {
		class("", c)
	}
	for _, s := range top.Switches {
		line("switch", s, "Name ID Target DeviceID P4Runtime GNMI INT Operator HTTP Peer Telemetry SampleInterval WriteDeadline Silence Server Role")
		line("  pipeline", s.Pipeline, "Meter ShedMeter Offered Admitted Shed Base PortStride ClassStride ClassIDs")
		if s.Pipeline != nil {
			line("  weights", s.Pipeline.Weights, "Table Action PortKey ClassKey Weight Ceiling Unit")
		}
		line("  program", s.Program, "Name P4Info Binary Context BFRT")
		line("  gnmi", s.GNMIProfile, "Encoding Queue QueueNames Depth.Path Depth.Unit Sent.Path Dropped.Path MinInterval Lag")
		line("  login", s.GNMILogin, "Username PasswordEnv")
		line("  int", s.INTFormat, "Node QueueIDs DepthUnit TimeUnit Transit UndatedAge")
		for _, p := range s.Ports {
			line("  port", p, "Number Peer Interface Rate Buffer Kappa Allowance")
			for i, c := range p.Classes {
				if c.Pos = top.Classes[i].Pos; !reflect.DeepEqual(c, top.Classes[i]) {
					class("    ", c)
				}
			}
			for _, m := range p.Measurements {
				line("    measurement", m, "Target Rate Tick MaxPacket Kappa Allowance")
			}
			for _, l := range p.Limits {
				line("    limit", l, "Number Of Min Max MinRatio MaxRatio To Shared")
			}
			line("    inflow", p.Inflow, "ClassMap Fractions")
		}
		text.WriteString("  routes")
		for _, r := range s.Routes {
			fmt.Fprintf(&text, " %s=%d", r.Host.Name, r.Port)
		}
		text.WriteString("\n")
	}
	for _, h := range top.Hosts {
		line("host", h, "Name IP MAC At")
	}
	for _, l := range top.Links {
		line("link", l, "From To Rate Duplex")
	}
	for _, f := range top.Traffic {
		line("flow "+top.Classes[f.Class].Name, f, "From.Name To.Name Kind Rate Burst Packet TCP")
	}
	return filepath.ToSlash(text.String())
}
