package p4rt

// This file holds all that depends on how a target stores numbers.

import (
	"errors"
	"fmt"
	"math"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/queue"
)

const (
	// maxBurst is one short of 32 bits, because BMv2 takes all ones for "unset".
	maxBurst  = math.MaxUint32 - 1
	maxWeight = math.MaxUint32 * queue.RateStep
)

// checkSetting refuses what the target can't hold exactly. Rounding here
// would put into force something other than what was certified.
func checkSetting(s *queue.Setting) error {
	for _, rate := range [...]int64{s.Weight, s.Ceiling} {
		if rate < 0 || rate > maxWeight || rate%queue.RateStep != 0 {
			return fmt.Errorf("a weight or ceiling of %d bytes/s is not a whole number of kbit/s that fits 32 bits", rate)
		}
	}
	return errors.Join(checkMeter(s.Contract), checkMeter(s.Shed))
}

func checkMeter(m queue.Meter) error {
	switch {
	case !m.Set:
		return nil
	case min(m.Limit.Rate, m.Limit.Burst, m.Mark.Rate, m.Mark.Burst) < 0:
		return errors.New("a meter has a negative rate or burst")
	case max(m.Limit.Burst, m.Mark.Burst) > maxBurst:
		return fmt.Errorf("a meter's burst is above %d bytes", int64(maxBurst))
	case m.Mark.Rate > m.Limit.Rate:
		return fmt.Errorf("a meter marks from %d bytes/s, above its limit of %d", m.Mark.Rate, m.Limit.Rate)
	}
	return nil
}

// weightUnits converts a checked weight or ceiling to the table's kbit/s.
func weightUnits(rate int64) uint64 { return uint64(rate / queue.RateStep) }

func weightRate(units uint64) int64 { return int64(units) * queue.RateStep }

// meterConfig is nil for an unset meter. One that marks nothing gets two equal
// buckets, which never give yellow.
func meterConfig(m queue.Meter) *p4v1.MeterConfig {
	if !m.Set {
		return nil
	}
	if m.Mark == (queue.Bucket{}) {
		m.Mark = m.Limit
	}
	return &p4v1.MeterConfig{Cir: m.Mark.Rate, Cburst: m.Mark.Burst, Pir: m.Limit.Rate, Pburst: m.Limit.Burst}
}

// holdsMeter reports whether got is how the target reads m back.
func holdsMeter(got *p4v1.MeterConfig, m queue.Meter) bool {
	want := meterConfig(m)
	if unset := got == nil || got.GetPir() < 0; unset || want == nil {
		return unset && want == nil
	}
	// BMv2 keeps a rate as a fraction of bytes per microsecond, and truncates it when read.
	near := func(got, want int64) bool { return got == want || got == want-1 }
	return near(got.GetCir(), want.GetCir()) && near(got.GetPir(), want.GetPir()) &&
		got.GetCburst() == want.GetCburst() && got.GetPburst() == want.GetPburst()
}
