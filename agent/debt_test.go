package agent_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/telemetry"
)

func TestDebtAlarmsReachTheAgent(t *testing.T) {
	for _, source := range []config.TelemetryKind{config.GNMI, config.INT} {
		synctest.Test(t, func(t *testing.T) {
			// Every burst drains within two samples, even at 40%.
			topology, err := config.Parse("test.yaml", []byte(`
tick: 50ms
classes:
  a: {dscp: [EF], floor: 50%, max_backlog: 60kB, envelope: {rate: 3Mbit, burst: 45kB}}
  b: {default: true, shed: 100%}
switches: {s1: {sample_interval: 50ms}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic: [{class: a, from: h1, to: h2, kind: worst}]`))
			if err != nil {
				t.Fatal(err)
			}
			topology.Switches[0].Telemetry[0] = source
			b := start(t, topology, control.Certify, func(o *agent.Options) {
				profile, _ := telemetry.NamedGNMIProfile("p4cert")
				profile.Speed = telemetry.GNMILeaf{}
				o.Topology.Switches[0].GNMIProfile = &profile
			})
			if r := b.run(5 * time.Second); r.Void["tracking"] > 0 || r.Valid < 90 {
				t.Errorf("%s, healthy: %+v", source, r.Summary)
			}
			b.device(func(s *dataplane.Switch) { b.must(s.SetSpeed(2, 0.4*1250e3)) })
			if r := b.run(20 * time.Second); r.Broken["floor"] == 0 || r.FalseCertificates > 0 {
				t.Errorf("%s: %d false certificates; promises broken: %v", source, r.FalseCertificates, r.Broken)
			}
		})
	}
}
