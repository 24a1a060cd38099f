// Package certifyio is the JSON form of certop's problems and results, and the
// line protocol of p4cert certify. docs/certify.md lists the keys.
//
// It reads jsontext's tokens and writes by hand, because the audit log passes
// every decision through it: encoding/json is several times slower, and allocates.
package certifyio

import (
	"math"

	"github.com/p4cert/p4cert/certop"
)

// Version is the version of the format. A request without one is version 1.
const Version = 1

// The most that one request may hold. Extra rows need a solver whose time is
// quadratic in the number of classes, hence the lower limit with them.
const (
	MaxClasses           = 65536
	MaxLimits            = 64
	MaxClassesWithLimits = 512
)

// maxQuantity is the largest backlog or envelope that certop can use.
const maxQuantity = 1e30

func usable(x float64) bool { return x >= 0 && x <= maxQuantity }

// The keys of each kind of object, in the order that they are written.
var (
	problemKeys = []string{
		"capacity", "kappa", "service_step", "shed_step", "metered", "hold", "limits", "classes",
		"shed_weight", "shed_penalty", "version",
	}
	resultKeys = []string{
		"status", "reason", "service", "shed", "slack", "export", "need", "floor_shortfall", "protected",
	}
	bothKeys    = append(problemKeys[:len(problemKeys):len(problemKeys)], resultKeys...)
	limitKeys   = []string{"coefficients", "bound"}
	pendingKeys = []string{"envelope", "service", "shed"}
	// classKeys starts with the keys of classNumbers.
	classKeys = []string{
		"backlog", "envelope", "q_max", "q_hi", "epsilon", "service",
		"shed", "floor", "cap", "shed_cap", "weight", "shed_weight", "shed_penalty",
		"min_removal", "min_service", "contract", "priority", "borrow", "pending",
	}
)

// Positions in classKeys: the measurements, which may be null, come before
// firstRequired, and the keys with defaults start at firstOptional.
const (
	firstRequired = 2
	firstOptional = 6
)

func classNumbers(c *certop.Class) [16]*float64 {
	return [...]*float64{
		&c.Backlog, &c.Envelope, &c.QMax, &c.QHi, &c.Epsilon, &c.Service,
		&c.Shed, &c.Floor, &c.Cap, &c.ShedCap, &c.Weight, &c.ShedWeight, &c.ShedPenalty,
		&c.MinRemoval, &c.MinService, &c.Contract,
	}
}

// defaultClass holds what an absent optional key means.
var defaultClass = certop.Class{Cap: 1, Weight: 1, ShedWeight: 1, ShedPenalty: math.Inf(1)}
