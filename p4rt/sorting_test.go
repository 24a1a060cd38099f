package p4rt_test

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/p4src"
)

var withMatches = strings.NewReplacer(
	"dscp: [EF],", `dscp: [EF], remark: EF, match: [{dst_port: 5060-5063}, {dst_port: 5060-5063}, {dst: "2001:db8:ff::/48"}],`,
	`"s1:1"`, `"s1:1", untrusted: true`,
).Replace(twoPorts)

func TestSortingIsReconciled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, withMatches)
		a := f.primary(f.weights(3, 7, 3, 7))
		restart := func() {
			a.stop()
			f.batches()
			a = f.start()
			f.within(tick, "the next session", a.Ready)
		}
		restart()
		f.wantBatches()

		next := &f.setup
		next.Rules, next.Remarks, next.Ports = next.Rules[:3], next.Remarks[1:], slices.Clone(next.Ports)
		next.Routes6, next.Bridges = next.Routes6[:2], next.Bridges[:2]
		next.Ports[0].Untrusted = false
		restart()
		f.wantBatches([]string{"DELETE port_trust 1"}, []string{"DELETE remark 1 0"}, []string{"DELETE match_class 1023"},
			[]string{"DELETE mac_route 3"}, []string{"DELETE ipv6_route 3"})

		next.Control.Rate *= 2
		restart()
		if got := f.batches(); len(got) != 1 || len(got[0]) != 510 || !slices.Contains(got[0], "MODIFY control_meter 509 1") {
			t.Errorf("a new bound on control frames was written as %.200q", got)
		}
	})
}

func TestAnOlderPipelineServesOnlyOlderKeys(t *testing.T) {
	info := p4src.P4Info()
	info.Tables = slices.DeleteFunc(info.Tables, func(t *configv1.Table) bool {
		return slices.Contains([]string{"match_class", "port_trust", "remark", "ipv6_route", "mac_route"}, t.Preamble.Name)
	})
	info.Meters = slices.DeleteFunc(info.Meters, func(m *configv1.Meter) bool { return m.Preamble.Name == "control_meter" })
	for _, c := range []struct {
		text, want string
		edit       func(*p4rt.Options)
	}{
		{text: twoPorts},
		{text: strings.Replace(twoPorts, "[EF]", "[EF, 0]", 1)}, // control frames would need a rule
		{text: withMatches, want: "test.yaml:4: a match needs a newer pipeline: the switch's program has no table match_class"},
		{text: withMatches, want: "the setup needs a newer pipeline", edit: func(o *p4rt.Options) { o.Setup.Requires = "" }},
		{text: "control: {rate: 2Mbit}\n" + twoPorts, want: "test.yaml:1: control needs a newer pipeline"},
		{text: "hosts: {h1: {ip6: 'fd00::1'}}\n" + twoPorts, want: "test.yaml:1: ip6 needs a newer pipeline"},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, c.text)
			f.check(f.lab.Install("s1", &p4v1.ForwardingPipelineConfig{P4Info: info, P4DeviceConfig: p4src.DeviceConfig()}))
			if c.want == "" {
				f.primary(f.weights(3, 7, 3, 7))
				return
			}
			if c.edit == nil {
				c.edit = func(*p4rt.Options) {}
			}
			if err := f.newAgent(c.edit).Run(f.Context()); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("Run returned %v, want %q", err, c.want)
			}
			f.wantBatches()
		})
	}
}
