//go:build !linux

package conformance

import (
	"testing"

	"github.com/p4cert/p4cert/agent/config"
)

func startBMv2(t *testing.T, _ *config.Topology) device {
	t.Skip("BMv2 is tested in network namespaces, which need Linux")
	return device{}
}
