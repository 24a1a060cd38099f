package sim_test

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
)

// Each class's share of a tick is less than its shed meter's bucket, and its
// cap so tight that the meter never opens, so the same action comes every tick.
func TestAnUnchangedShedMeterStillAdmitsItsShare(t *testing.T) {
	topology, err := config.Parse("narrow.yaml", []byte(`
classes:
  a: &class {dscp: AF11, shed: 100%, envelope: {rate: 10Mbit, burst: 15kB}}
  b: {<<: *class, dscp: AF21, default: true}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 2Mbit}]
traffic: [{class: a, from: h1, to: h2, rate: 9Mbit}, {class: b, from: h1, to: h2, rate: 9Mbit}]
`))
	if err != nil {
		t.Fatal(err)
	}
	r := run(t, options(topology, control.Certify, 1, propose.Static), 10*time.Second)
	if r.Utilisation < 0.9 || r.PromisesBroken > 0 || r.ValidShare() < 0.95 {
		t.Errorf("%+v", r)
	}
}
