package certifyio

import (
	"math"
	"slices"
	"strconv"

	"github.com/p4cert/p4cert/certop"
)

// AppendProblem appends p as the members of a JSON object, without the braces,
// so that the caller can add members of its own. Defaults are left out.
//
// A Decoder reads every number back exactly, with three exceptions that certop
// cannot tell apart: an unusable backlog or envelope comes back as NaN, a NaN
// proposal as zero, and the largest finite number as infinity.
func AppendProblem(dst []byte, p *certop.Problem) []byte {
	dst = appendNumber(append(dst, `"capacity":`...), p.Capacity)
	dst = appendUnless(dst, "kappa", p.Kappa, 1)
	dst = appendUnless(dst, "service_step", p.ServiceStep, 0)
	dst = appendUnless(dst, "shed_step", p.ShedStep, 0)
	if p.Metered {
		dst = append(dst, `,"metered":true`...)
	}
	if len(p.Hold) > 0 {
		dst = appendList(appendKey(dst, "hold"), p.Hold)
	}
	if len(p.Limits) > 0 {
		dst = append(dst, `,"limits":[`...)
		for j, limit := range p.Limits {
			dst = appendList(append(separate(dst, j), `{"coefficients":`...), limit.Coefficients)
			dst = append(appendNumber(appendKey(dst, "bound"), limit.Bound), '}')
		}
		dst = append(dst, ']')
	}
	dst = append(dst, `,"classes":[`...)
	for i := range p.Classes {
		dst = appendClass(separate(dst, i), &p.Classes[i])
	}
	return append(dst, ']')
}

func appendClass(dst []byte, c *certop.Class) []byte {
	dst = appendMeasurement(append(dst, `{"backlog":`...), c.Backlog)
	dst = appendMeasurement(append(dst, `,"envelope":`...), c.Envelope)
	numbers, defaults := classNumbers(c), classNumbers(&defaultClass)
	for k := firstRequired; k < len(numbers); k++ {
		if k < firstOptional || *numbers[k] != *defaults[k] {
			dst = appendNumber(appendKey(dst, classKeys[k]), *numbers[k])
		}
	}
	if c.Priority != 0 {
		dst = strconv.AppendInt(appendKey(dst, "priority"), int64(c.Priority), 10)
	}
	if c.Borrow {
		dst = append(dst, `,"borrow":true`...)
	}
	return append(dst, '}')
}

// AppendResult appends r as AppendProblem does a problem. No key is shared
// between the two, so they may stand in one object.
func AppendResult(dst []byte, r *certop.Result) []byte {
	dst = append(append(append(dst, `"status":"`...), r.Status.String()...), '"')
	if r.Reason != certop.ReasonNone {
		dst = append(append(append(dst, `,"reason":"`...), r.Reason.String()...), '"')
	}
	dst = appendList(appendKey(dst, "service"), r.Service)
	dst = appendList(appendKey(dst, "shed"), r.Shed)
	dst = appendList(appendKey(dst, "slack"), r.Slack)
	dst = appendList(appendKey(dst, "export"), r.Export)
	dst = appendList(appendKey(dst, "need"), r.Need)
	if slices.ContainsFunc(r.FloorShortfall, func(x float64) bool { return x != 0 }) {
		dst = appendList(appendKey(dst, "floor_shortfall"), r.FloorShortfall)
	}
	if r.Status == certop.Infeasible {
		dst = append(dst, `,"protected":[`...)
		for i, slack := range r.Slack {
			dst = strconv.AppendBool(separate(dst, i), slack == 0)
		}
		dst = append(dst, ']')
	}
	return dst
}

// separate appends the comma that goes before item i of a list.
func separate(dst []byte, i int) []byte {
	if i == 0 {
		return dst
	}
	return append(dst, ',')
}

func appendKey(dst []byte, key string) []byte {
	return append(append(append(dst, ',', '"'), key...), '"', ':')
}

func appendUnless(dst []byte, key string, x, fallback float64) []byte {
	if x == fallback {
		return dst
	}
	return appendNumber(appendKey(dst, key), x)
}

func appendMeasurement(dst []byte, x float64) []byte {
	if !usable(x) {
		return append(dst, "null"...)
	}
	return appendNumber(dst, x)
}

func appendList(dst []byte, values []float64) []byte {
	dst = append(dst, '[')
	for i, x := range values {
		dst = appendNumber(separate(dst, i), x)
	}
	return append(dst, ']')
}

// appendNumber appends the shortest text that reads back as x. JSON has no
// infinity, so the largest finite number stands for it.
func appendNumber(dst []byte, x float64) []byte {
	switch size := math.Abs(x); {
	case size < 1e15 && x == float64(int64(x)):
		return strconv.AppendInt(dst, int64(x), 10)
	case size >= 1e-6 && size < 1e21:
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	case math.IsNaN(x):
		return append(dst, '0')
	default:
		return strconv.AppendFloat(dst, math.Copysign(min(size, math.MaxFloat64), x), 'e', -1, 64)
	}
}
