package certifyio

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/p4cert/p4cert/certop"
)

// Decoder reads problems and results. The zero value is ready for use. It
// soon stops allocating, and must not be used by two goroutines at once.
type Decoder struct {
	// Other, unless nil, is offered each member of the outer object whose key
	// the decoder does not know, and reports whether it takes it. The value is
	// valid JSON. Both slices may share memory with the text.
	Other func(key, value []byte) bool

	scanner
	// These wait for the end of the object, since keys come in any order.
	pending                 []pendingTick
	shedWeight, shedPenalty float64
}

type pendingTick struct {
	class int
	tick  certop.Tick
}

// Decode reads one JSON object that holds a problem, a result or both: p or r
// is nil for the part that it must not hold. It overwrites the memory of their
// slices. It finds unknown and absent keys and impossible measurements, and
// leaves the remaining ranges to certop.
func (d *Decoder) Decode(text []byte, p *certop.Problem, r *certop.Result) error {
	d.reset(text)
	o := object{other: d.Other}
	problemEnd := 0
	if p != nil {
		*p = certop.Problem{Kappa: 1, Classes: p.Classes[:0], Limits: p.Limits[:0], Hold: p.Hold[:0]}
		d.pending, d.shedWeight, d.shedPenalty = d.pending[:0], defaultClass.ShedWeight, defaultClass.ShedPenalty
		o.keys, problemEnd = problemKeys, len(problemKeys)
	}
	if r != nil {
		r.Reason = certop.ReasonNone
		for _, list := range resultLists(r) {
			*list = (*list)[:0]
		}
		o.keys = bothKeys[len(problemKeys)-problemEnd:]
	}
	for d.member(&o) {
		if o.index < problemEnd {
			d.problemMember(o.key, p)
		} else {
			d.resultMember(o.key, r)
		}
	}
	if len(d.unread()) > 0 {
		d.fail(errors.New("text follows the object"))
	}
	if p != nil {
		d.require(&o, 0, 1)
		d.finishProblem(p)
	}
	if r != nil {
		d.require(&o, problemEnd, problemEnd+1)
		d.finishResult(r)
	}
	if d.err != nil {
		return d.explain()
	}
	return nil
}

func (d *Decoder) problemMember(key string, p *certop.Problem) {
	switch key {
	case "version":
		if version := d.integer(key); version != Version {
			d.fail(fmt.Errorf("version %d is not supported; this program reads version %d", version, Version))
		}
	case "capacity":
		p.Capacity = d.number(key)
	case "kappa":
		p.Kappa = d.number(key)
	case "service_step":
		p.ServiceStep = d.number(key)
	case "shed_step":
		p.ShedStep = d.number(key)
	case "shed_weight":
		d.shedWeight = d.number(key)
	case "shed_penalty":
		d.shedPenalty = d.number(key)
	case "metered":
		p.Metered = d.boolean(key)
	case "hold":
		p.Hold = d.numbers(key, p.Hold)
	case "limits":
		for d.list(key); d.more(']'); {
			d.limit(p)
		}
	case "classes":
		for d.list(key); d.more(']'); {
			d.class(p)
		}
	}
}

func (d *Decoder) limit(p *certop.Problem) {
	j := len(p.Limits)
	if j == MaxLimits {
		d.fail(fmt.Errorf("more than %d limits", MaxLimits))
		return
	}
	p.Limits = slices.Grow(p.Limits, 1)[:j+1] // keeps the old coefficients' memory
	limit, o := &p.Limits[j], object{keys: limitKeys}
	for d.member(&o) {
		if o.key == "bound" {
			limit.Bound = d.number(o.key)
		} else {
			limit.Coefficients = d.numbers(o.key, limit.Coefficients)
		}
	}
	d.require(&o, 0, len(limitKeys))
	d.within("limit", j)
}

func (d *Decoder) class(p *certop.Problem) {
	i := len(p.Classes)
	if i == MaxClasses {
		d.fail(fmt.Errorf("more than %d classes", MaxClasses))
		return
	}
	p.Classes = append(p.Classes, defaultClass)
	c, nan := &p.Classes[i], math.NaN()
	c.Backlog, c.Envelope, c.ShedWeight, c.ShedPenalty = nan, nan, nan, nan
	numbers, o := classNumbers(c), object{keys: classKeys}
	for d.member(&o) {
		switch {
		case o.index < firstRequired:
			*numbers[o.index] = d.quantity(o.key)
		case o.index < len(numbers):
			*numbers[o.index] = d.number(o.key)
		case o.key == "priority":
			c.Priority = d.integer(o.key)
		case o.key == "borrow":
			c.Borrow = d.boolean(o.key)
		default:
			d.pendingTicks(i)
		}
	}
	d.require(&o, firstRequired, firstOptional)
	d.within("class", i)
}

func (d *Decoder) pendingTicks(class int) {
	d.list("pending")
	for k := 0; d.more(']'); k++ {
		// Without its envelope, a tick leaves no bound on the backlog.
		tick, o := certop.Tick{Envelope: math.NaN()}, object{keys: pendingKeys}
		numbers := [...]*float64{&tick.Envelope, &tick.Service, &tick.Shed}
		for d.member(&o) {
			*numbers[o.index] = d.quantity(o.key)
		}
		d.within("pending tick", k)
		d.pending = append(d.pending, pendingTick{class, tick})
	}
}

func (d *Decoder) quantity(key string) float64 {
	x := d.number(key)
	if !usable(x) {
		d.fail(fmt.Errorf("%s is %g, outside 0 to %g", key, x, maxQuantity))
	}
	return x
}

func (d *Decoder) finishProblem(p *certop.Problem) {
	switch n := len(p.Classes); {
	case n == 0:
		d.fail(errors.New(`"classes" is missing or empty`))
	case n > MaxClassesWithLimits && len(p.Limits) > 0:
		d.fail(fmt.Errorf("%d classes, but the most with limits is %d", n, MaxClassesWithLimits))
	}
	for i := range p.Classes {
		c := &p.Classes[i]
		if math.IsNaN(c.ShedWeight) {
			c.ShedWeight = d.shedWeight
		}
		if math.IsNaN(c.ShedPenalty) {
			c.ShedPenalty = d.shedPenalty
		}
	}
	for _, t := range d.pending {
		if p.Metered {
			t.tick.Shed = min(t.tick.Shed, t.tick.Envelope)
		}
		c := &p.Classes[t.class]
		c.Backlog = certop.UpperBacklog(c.Backlog, 0, p.Kappa, []certop.Tick{t.tick})
	}
}

// listKeys names the lists of resultLists.
var listKeys = resultKeys[2:8]

func resultLists(r *certop.Result) [6]*[]float64 {
	return [...]*[]float64{&r.Service, &r.Shed, &r.Slack, &r.Export, &r.Need, &r.FloorShortfall}
}

func (d *Decoder) resultMember(key string, r *certop.Result) {
	var err error
	switch key {
	case "status":
		err = r.Status.UnmarshalText(d.string(key))
	case "reason":
		err = r.Reason.UnmarshalText(d.string(key))
	case "protected": // follows from the slack
		d.raw()
	default:
		list := resultLists(r)[slices.Index(listKeys, key)]
		*list = d.numbers(key, *list)
	}
	if err != nil {
		d.fail(err)
	}
}

// finishResult makes each absent list zeros, one for each service target.
func (d *Decoder) finishResult(r *certop.Result) {
	n := len(r.Service)
	for k, list := range resultLists(r) {
		if len(*list) == 0 {
			*list = slices.Grow(*list, n)[:n]
			clear(*list)
		}
		if len(*list) != n {
			d.fail(fmt.Errorf("%q has %d entries, but \"service\" has %d", listKeys[k], len(*list), n))
		}
	}
}
