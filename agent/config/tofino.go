package config

// The Tofino targets. Each stands behind the adapter, which drives the chip's
// traffic manager. Port numbers are the chip's device ports.
const (
	Tofino  Target = "tofino"
	Tofino2 Target = "tofino2"
)

// IsTofino reports whether t is a Tofino of either generation.
func (t Target) IsTofino() bool { return t == Tofino || t == Tofino2 }
