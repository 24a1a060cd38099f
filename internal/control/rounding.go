package control

import (
	"math"

	"github.com/p4cert/p4cert/certop"
)

// fitShedCaps lowers each limit on shedding until a meter can hold the rate
// that it leaves. Rounding a meter down then never passes the limit.
func (p *Port) fitShedCaps(problem *certop.Problem) {
	meters, seconds := p.Plan.Meters(), p.Plan.Tick.Seconds()
	for i := 0; i < len(problem.Classes) && !meters.Exact(); i++ {
		if class := &problem.Classes[i]; class.ShedCap > 0 {
			left := meters.Rate.Up(int64(math.Ceil((class.Envelope - class.ShedCap) / seconds)))
			class.ShedCap = max(0, class.Envelope-float64(left)*seconds)
		}
	}
}

// roundMeters replaces a tick's meters, and its shedding, with what the switch
// will really hold. It withdraws the certificate unless the checker passes that.
func (p *Port) roundMeters(tick *Tick) {
	meters, result, seconds := p.Plan.Meters(), &tick.Result, p.Plan.Tick.Seconds()
	if meters.Exact() {
		return
	}
	for i := range tick.Settings {
		shed, envelope := &tick.Settings[i].Shed, tick.Problem.Classes[i].Envelope
		if !closed(*shed) {
			continue
		}
		refill := 0.0
		if p.queues[i].prepaid {
			refill = float64(shed.Limit.Burst)
		}
		// Floating-point error must not cost a whole step of the grid.
		shed.Limit.Rate = int64(max(0, envelope-result.Shed[i]-refill)/seconds + 1e-3)
		shed.Limit = meters.Down(shed.Limit)
		shed.Mark.Rate, shed.Mark.Burst = min(shed.Mark.Rate, shed.Limit.Rate), min(shed.Mark.Burst, shed.Limit.Burst)
		result.Shed[i] = max(0, envelope-float64(shed.Limit.Rate)*seconds-refill)
	}
	if p.Mode == Certify && result.Status == certop.Certified && certop.Check(&tick.Problem, result.Service, result.Shed) != nil {
		result.Status, result.Reason, tick.Certified = certop.Infeasible, certop.ReasonRounding, false
	}
}
