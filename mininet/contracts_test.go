//go:build linux

package mininet_test

import (
	"testing"

	"github.com/p4cert/p4cert/internal/judge/report"
)

// The join certifies nothing until contracts have crossed both of its links, one by way of c.
func TestContractsCrossRealSwitches(t *testing.T) {
	var r report.Report
	newNetwork(t, "--topology", "fork-join.yaml", "--mode", "certify", "--duration", "3s", "--json").decode(&r)
	// Without contracts, three of the five ports would always lack an envelope.
	if r.FalseCertificates > 0 || r.Statuses["MISSING_ENVELOPE"] > r.Ticks/3 || r.Valid == 0 {
		t.Errorf("%d false certificates; %s", r.FalseCertificates, report.Outline(r.Summary))
	}
}
