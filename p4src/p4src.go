// Package p4src holds p4cert's P4 pipeline, and embeds it compiled for BMv2 so
// that users need no P4 compiler.
package p4src

import (
	_ "embed" // for the compiled files
	"fmt"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	"google.golang.org/protobuf/encoding/prototext"
)

//go:generate go test -run ^TestCompiledMatchesCompiler$ -update

var (
	//go:embed compiled/p4info.txtpb
	p4info []byte
	//go:embed compiled/bmv2.json
	deviceConfig string
)

// P4Info describes the pipeline's tables, meters and counters. Each call
// returns a copy that the caller may change.
func P4Info() *configv1.P4Info {
	info := new(configv1.P4Info)
	if err := prototext.Unmarshal(p4info, info); err != nil {
		panic(fmt.Sprintf("p4src: the embedded P4Info is damaged: %v", err))
	}
	return info
}

// DeviceConfig returns a copy of the pipeline in BMv2's JSON format.
func DeviceConfig() []byte { return []byte(deviceConfig) }
