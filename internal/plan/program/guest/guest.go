// Package guest examines a user's program that includes p4cert.p4.
package guest

import (
	"errors"
	"slices"
	"strings"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
)

// Prefix begins the name of each of p4cert's objects in a guest's P4Info.
const Prefix = "p4cert."

// marker is the member of P4's error type that the include declares.
const marker = "P4CertIncluded"

// ErrAbsent says that a program is no guest. It may be p4cert's own pipeline.
var ErrAbsent = errors.New(`the program doesn't include p4cert.p4; "p4cert include" writes that file, which says how`)

// Program is a guest.
type Program struct {
	// Unmetered says how bytes can reach a class's queue that its meters didn't count. It is empty if none can.
	Unmetered string
	info      *configv1.P4Info
	movesLate bool
}

// Is reports whether a P4Info is a guest's.
func Is(info *configv1.P4Info) bool { return has(info.GetTables(), Prefix+"queue_weight") }

// IsOwn reports whether a P4Info is that of p4cert's own pipeline, of any release.
func IsOwn(info *configv1.P4Info) bool {
	return !Is(info) && has(info.GetTables(), "queue_weight") && has(info.GetMeters(), "contract_meter")
}

func has[T interface{ GetPreamble() *configv1.Preamble }](objects []T, name string) bool {
	return slices.ContainsFunc(objects, func(o T) bool { return o.GetPreamble().GetName() == name })
}

// Examine takes a program's P4Info and BMv2's JSON. It fails with ErrAbsent, or with the line that the program lacks.
func Examine(info *configv1.P4Info, compiled []byte) (*Program, error) {
	lacks := func(what string) (*Program, error) {
		return nil, errors.New("the program includes p4cert.p4 but never " + what)
	}
	code, err := read(compiled)
	switch {
	case IsOwn(info), !Is(info) && (err != nil || !code.declares(marker)):
		return nil, ErrAbsent
	case !Is(info):
		return lacks("applies it; end ingress with P4CertIngress.apply(meta.p4cert, standard_metadata)")
	case !has(info.GetTables(), tagTable):
		return lacks("applies P4CertEgress, which tells the adapter each packet's class; end egress with it")
	case err != nil:
		return nil, err
	case !code.emitsTag():
		return lacks("emits its p4cert_tag_t right after the Ethernet header")
	}
	return &Program{Unmetered: strings.Join(code.leaks(info), ", and "), info: info, movesLate: code.movesLate()}, nil
}

// Calls reports whether the program calls an action of the include's, such as p4cert_ports.
func (p *Program) Calls(action string) bool {
	return has(p.info.GetActions(), Prefix+strings.TrimPrefix(action, "p4cert_"))
}
