package audit

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/queue"
)

// Verification is the outcome of re-checking a log.
type Verification struct {
	// Decisions counts all decisions, and Certified those that were checked.
	Decisions int `json:"decisions"`
	Certified int `json:"certified"`
	// Failures counts what failed, lines that can't be read included.
	Failures     int        `json:"failures"`
	FirstFailure *LineError `json:"first_failure"`

	Valid  int `json:"valid"`
	Void   int `json:"void"`
	Missed int `json:"missed"`
	// Unsettled decisions have no verdict in the log, and Orphans are verdicts
	// without their decision. Each end of a file has a few.
	Unsettled int `json:"without_verdict"`
	Orphans   int `json:"without_decision"`
	// Gaps counts the recorded gaps, and Lost the records in them.
	Gaps int `json:"gaps"`
	Lost int `json:"records_lost"`
	// Torn counts the files whose last line is cut short.
	Torn int `json:"torn_files"`
}

// Verify re-checks every CERTIFIED decision in the logs at paths. Its error is
// for a file that can't be read as a log; failures are in the Verification.
func Verify(ctx context.Context, paths []string) (*Verification, error) {
	v := new(Verification)
	return v, Read(ctx, paths, v.visitor())
}

func (v *Verification) visitor() Visitor {
	return Visitor{
		Decision: v.decision, Tick: v.tick, Damaged: v.fail,
		Gap:  func(g Gap) { v.Gaps, v.Lost = v.Gaps+1, v.Lost+g.Records },
		Torn: func(string, int) { v.Torn++ },
	}
}

func (v *Verification) fail(failure *LineError) {
	if v.Failures++; v.Failures == 1 {
		v.FirstFailure = failure
	}
}

func (v *Verification) failTick(e *Entry, err error) {
	v.fail(&LineError{e.File, e.Line, fmt.Sprintf("%s: %v", e.Where(), err)})
}

func (v *Verification) decision(e *Entry) {
	v.Decisions++
	if e.Result.Status != certop.Certified {
		return
	}
	v.Certified++
	if err := check(e); err != nil {
		v.failTick(e, fmt.Errorf("CERTIFIED, but %w", err))
	}
}

func (v *Verification) tick(e *Entry) {
	switch e.Verdict {
	case verdictValid:
		v.Valid++
	case verdictVoid:
		v.Void++
	case verdictMissed:
		v.Missed++
	}
	switch {
	case e.Verdict == "":
		v.Unsettled++
	case !e.Decided && !e.Missed:
		v.Orphans++
	case e.Verdict != verdictOf(&e.Tick):
		v.failTick(e, fmt.Errorf("the verdict is %q, but the decision and causes make it %q", e.Verdict, verdictOf(&e.Tick)))
	}
}

// check tests a CERTIFIED decision, and that what was written is its action.
func check(e *Entry) error {
	err := certop.Check(&e.Problem, e.Result.Service, e.Result.Shed)
	if broken, ok := errors.AsType[*certop.Violation](err); ok && broken.Class >= 0 {
		return fmt.Errorf("for %s, %w", e.Names[broken.Class], err)
	} else if err != nil {
		return err
	}
	checkWritten := checkSetting
	if e.Policing {
		checkWritten = checkPolicer
	}
	for i := range e.Settings {
		if err := checkWritten(e, i); err != nil {
			return fmt.Errorf("for %s, %w", e.Names[i], err)
		}
	}
	return nil
}

// rounding is how far a setting, which is in whole steps, may be from its action.
const rounding = queue.RateStep/2 + 1

// checkPolicer is for a port with meters only, where the ceiling is what the
// meter can admit, refills included.
func checkPolicer(e *Entry, i int) error {
	setting, class, perSecond := &e.Settings[i], &e.Problem.Classes[i], 1/e.End.Seconds()
	service, protected := e.Result.Service[i]*perSecond, (class.Envelope-class.ShedCap)*perSecond
	switch admits := float64(setting.Ceiling); {
	case !setting.Contract.Set || setting.Contract.Limit.Rate > setting.Ceiling || admits > service+2*rounding:
		return fmt.Errorf("the meter written admits more than the action's %.0f B/s", service)
	case admits < protected-rounding:
		return fmt.Errorf("the meter written admits less than the %.0f B/s that may not be shed", protected)
	}
	return nil
}

func checkSetting(e *Entry, i int) error {
	setting, class, perSecond := &e.Settings[i], &e.Problem.Classes[i], 1/e.End.Seconds()
	service, limit := e.Result.Service[i]*perSecond, class.Cap*e.Problem.Capacity*perSecond
	admit := (class.Envelope - e.Result.Shed[i]) * perSecond
	switch {
	case math.Abs(float64(setting.Weight)-service) > rounding:
		return fmt.Errorf("the weight written is %d B/s and the action's is %.0f", setting.Weight, service)
	case setting.Ceiling < setting.Weight || float64(setting.Ceiling) > limit+rounding:
		return fmt.Errorf("the ceiling written is %d B/s, outside %d to %.0f", setting.Ceiling, setting.Weight, limit)
	case e.Limited[i] && !math.IsInf(class.QMax, 1):
		// The queue's limit sheds what the operator lets go.
	case e.Result.Shed[i] >= 1 && (!setting.Shed.Set || float64(setting.Shed.Limit.Rate) > admit+rounding):
		return fmt.Errorf("the shed meter written admits more than the action's %.0f B/s", admit)
	}
	return nil
}
