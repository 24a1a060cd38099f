package audit

import (
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/sim"
)

func TestExplanationsGiveTheCause(t *testing.T) {
	flagged := func(s *sim.Sim) {
		s.Agents[0].Control.Port(3).Flag(2, true)
		oneSecond(s)
	}
	for _, c := range []struct {
		name, log string
		want      []string
	}{
		{"starved", record(t, control.Certify, oneSecond), []string{
			"CERTIFIED, corrected, valid", "voice was raised from 0 bit/s to 1.5 Mbit/s: it has a floor of 15%", "clear of its cap of 40 kB",
			"from which it must shrink", "bulk was cut from 10 Mbit/s", "needed the room", "the guarantees held",
		}},
		{"troubled", record(t, control.Certify, troubled), []string{
			"Void (late): the write failed", "Void (unobserved): for voice, video, bulk,", "MISSING_STATEBOUND", "took the hold-safe action", "made no decision",
		}},
		{"shed", record(t, control.Certify, oneSecond, "shed: 100%", "shed: 80%\n    max_backlog: 100kB"), []string{"arrivals refused"}},
		{"flagged", record(t, control.Certify, flagged), []string{"bulk was cut from 10 Mbit/s to 1 Mbit/s: it is flagged"}},
		{"overloaded", record(t, control.Certify, oneSecond, "shed: 100%", "shed: 0%"), []string{
			"INFEASIBLE", "and the port has 10 Mbit/s", "less than it needed", "still met the certificate for voice, video",
		}},
		{"monitored", record(t, control.Monitor, oneSecond), []string{"monitor mode, which certifies nothing", "floor broken"}},
	} {
		var all []Explanation
		if err := Read(t.Context(), save(t, c.log), Visitor{Tick: func(e *Entry) { all = append(all, e.Explain()) }}); err != nil {
			t.Fatal(err)
		}
		var text strings.Builder
		_ = PrintExplanations(&text, all) // a Builder never fails
		for _, want := range c.want {
			if !strings.Contains(text.String(), want) {
				t.Errorf("%s: no explanation says %q", c.name, want)
			}
		}
		if c.name == "starved" && strings.Contains(text.String(), "Void") {
			t.Error("a valid tick is explained as void")
		}
	}
}

func TestExplainFindsATickOrSaysWhichThereAre(t *testing.T) {
	paths := save(t, record(t, control.Certify, func(s *sim.Sim) { s.Run(time.Second) }))
	if found, err := Explain(t.Context(), paths, Filter{Switch: "S1", Port: 3}, 20); err != nil || len(found) != 1 || found[0].Tick != 20 || found[0].Verdict != verdictValid {
		t.Errorf("%+v, %v", found, err)
	}
	if _, err := Explain(t.Context(), paths, Filter{}, 999); err == nil || !strings.Contains(err.Error(), "between 0 and 5") {
		t.Error(err)
	}
	if _, err := Explain(t.Context(), paths, Filter{Port: 4}, 20); err == nil || !strings.Contains(err.Error(), "port 4") {
		t.Error(err)
	}
	if found, err := ExplainFirsts(t.Context(), paths, Filter{}); err != nil || len(found) != 2 {
		t.Errorf("want one tick without a bound and one valid tick: %+v, %v", found, err)
	}
}
