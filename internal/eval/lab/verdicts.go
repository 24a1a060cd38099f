package lab

import (
	"bufio"
	"encoding/json"
	"io"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
)

// settled is the line that an agent logs for each port and tick.
type settled struct {
	Msg       string   `json:"msg"`
	Switch    string   `json:"switch"`
	Port      int      `json:"port"`
	Start     int64    `json:"start_unix_ns"`
	End       int64    `json:"end_unix_ns"`
	Status    string   `json:"status"`
	Certified bool     `json:"certified"`
	Valid     bool     `json:"valid"`
	Causes    []string `json:"causes"`
	Missed    bool     `json:"missed"`
	Corrected bool     `json:"corrected"`
	Alarm     bool     `json:"alarm"`
}

// readVerdicts gives judge every verdict in an agent's JSON log, and counts the
// ticks that overlap the time from start to end.
func readVerdicts(log io.Reader, start, end time.Time, judge *report.Judge, summary *control.Summary) error {
	lines := bufio.NewScanner(log)
	lines.Buffer(nil, 16<<20)
	for lines.Scan() {
		var t settled
		// A proposer that is a program may write anything to the same log.
		if json.Unmarshal(lines.Bytes(), &t) != nil || t.Msg != "tick settled" {
			continue
		}
		from, to := time.Unix(0, t.Start), time.Unix(0, t.End)
		judge.Verdict(t.Switch, t.Port, from, to, t.Valid)
		if to.After(start) && from.Before(end) {
			t.addTo(summary)
		}
	}
	return lines.Err()
}

func (t *settled) addTo(s *control.Summary) {
	for count, is := range map[*int]bool{
		&s.Ticks: true, &s.Certified: t.Certified, &s.Valid: t.Valid, &s.Missed: t.Missed, &s.Corrected: t.Corrected, &s.Alarms: t.Alarm,
	} {
		if is {
			*count++
		}
	}
	if t.Status != "" {
		s.Statuses[t.Status]++
	}
	if t.Certified {
		for _, cause := range t.Causes {
			s.Void[cause]++
		}
	}
}
