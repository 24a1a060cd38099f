package agent

import (
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
)

// logPeriod is the time between summaries, and between repeats of a message.
const logPeriod = 10 * time.Second

// rationed returns a logger that gives each message at most twice a logPeriod.
func rationed(log *zap.Logger) *zap.Logger {
	return log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, logPeriod, 2, 0)
	}))
}

// tickLog tells an operator what becomes of the ticks.
type tickLog struct {
	log, trouble *zap.Logger
	// valid holds the ports that have had a valid tick.
	valid map[int]bool
	// missing is what each port was last said to lack, until its next valid tick.
	missing map[int]string
	// ticks and valids are the counts at the last summary.
	next          time.Duration
	ticks, valids int
}

func newTickLog(log *zap.Logger) *tickLog {
	return &tickLog{log: log, trouble: rationed(log), valid: map[int]bool{}, missing: map[int]string{}, next: logPeriod}
}

func (l *tickLog) hooks() control.Hooks {
	return control.Hooks{Prepare: l.summarise, Settled: l.settled}
}

func (l *tickLog) summarise(s *control.Switch) {
	if s.Now() < l.next {
		return
	}
	l.next = s.Now() + logPeriod
	fields := []zap.Field{zap.Int("ticks", s.Summary.Ticks-l.ticks)}
	if s.Mode == control.Certify && !s.DryRun {
		fields = append(fields, zap.Int("valid", s.Summary.Valid-l.valids))
	}
	l.log.Info("since the last summary", fields...)
	l.ticks, l.valids = s.Summary.Ticks, s.Summary.Valid
	for _, port := range s.Ports {
		if kappa, floored := port.Kappa(); floored {
			l.trouble.Warn("the scheduler tracks its weights worse than the least that the agent assumes; run p4cert calibrate",
				zap.Int("port", port.Plan.Config.Number), zap.Float64("kappa", kappa))
		}
	}
}

func (l *tickLog) settled(s *control.Switch, t *control.Tick) {
	status := ""
	if s.Mode == control.Certify && !t.Missed {
		status = t.Result.Status.String()
	}
	where := func(more ...zap.Field) []zap.Field {
		return append([]zap.Field{zap.Int("port", t.Port), zap.Int64("tick", t.Index)}, more...)
	}
	// The first ticks always wait for telemetry.
	started := l.valid[t.Port] || t.Start > time.Second
	if t.Causes&control.Unobserved != 0 && !t.Missed && (started || t.Certified) {
		if missing := s.Port(t.Port).Missing(t); missing != "" && missing != l.missing[t.Port] {
			l.missing[t.Port] = missing
			l.trouble.Warn("no tick is valid while telemetry lacks a counter", where(zap.String("missing", missing))...)
		}
	}
	switch {
	case t.Valid():
		delete(l.missing, t.Port)
		if !l.valid[t.Port] {
			l.valid[t.Port] = true
			l.trouble.Info("first valid tick", where()...)
		}
	case t.Missed:
	case t.Alarm != nil:
		l.trouble.Warn("alarm: the executed action breaks the certificate", where(zap.NamedError("how", t.Alarm))...)
	case t.Certified:
		l.trouble.Warn("a certified tick is void: "+t.Causes.String(), where(zap.Strings("classes", voidClasses(s, t)))...)
	case status != "" && t.Result.Status != certop.Certified && started:
		why := zap.Skip()
		if hindrance := s.Port(t.Port).Hindrance(t); hindrance != "" {
			why = zap.String("why", hindrance)
		}
		l.trouble.Warn("a tick is not certified: "+status, where(why)...)
	}
}

func voidClasses(s *control.Switch, t *control.Tick) (names []string) {
	for i, causes := range t.ClassCauses {
		if causes != 0 {
			names = append(names, s.Port(t.Port).Plan.Queues[i].Name)
		}
	}
	return names
}
