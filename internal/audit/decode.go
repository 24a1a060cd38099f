package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/certifyio"
	"github.com/p4cert/p4cert/queue"
)

// Entry is what a log holds of one port's tick. Its Tick's times count from
// Time, and its Settings are empty in a dry run.
type Entry struct {
	// File and Line are where the entry's first record stands.
	File string
	Line int

	Switch string
	Time   time.Time
	control.Tick
	// Decided says that the log has the decision, and Verdict is empty unless
	// it has the verdict.
	Decided bool
	Verdict string

	Mode     control.Mode
	DryRun   bool
	Deadline time.Duration
	// Names, Measured and Flagged give each class's name, its newest measured
	// backlog, and whether it was flagged. Flagged is empty if none was.
	Names    []string
	Measured []float64
	Flagged  []bool
}

// Where names the entry's port and tick.
func (e *Entry) Where() string { return fmt.Sprintf("%s port %d, tick %d", e.Switch, e.Port, e.Index) }

// reset empties e but keeps its memory.
func (e *Entry) reset() {
	*e = Entry{
		Names: e.Names[:0], Measured: e.Measured[:0], Flagged: e.Flagged[:0],
		Tick: control.Tick{
			Port: -1, Index: -1, Problem: e.Problem, Result: e.Result,
			Caps: e.Caps[:0], Limited: e.Limited[:0], Settings: e.Settings[:0], Served: e.Served[:0], ClassCauses: e.ClassCauses[:0],
		},
	}
}

// decoder reads lines into entries. It skips keys that it doesn't know, which
// a later release may add within one version.
type decoder struct {
	certify certifyio.Decoder
	entry   *Entry
	// key is the member being read, and err the first thing wrong with the line.
	key string
	err error
}

func newDecoder() *decoder {
	d := new(decoder)
	d.certify.Other = func(key, value []byte) bool {
		d.member(string(key), gjson.ParseBytes(value))
		return true
	}
	return d
}

// kindOf returns the type of a line's record.
func kindOf(text []byte) (string, error) {
	// Nearly every line begins as the agent writes it, which saves two searches.
	switch {
	case bytes.HasPrefix(text, []byte(recordStart+typeDecision+`"`)):
		return typeDecision, nil
	case bytes.HasPrefix(text, []byte(recordStart+typeVerdict+`"`)):
		return typeVerdict, nil
	}
	got, kind := gjson.GetBytes(text, "version"), gjson.GetBytes(text, "type")
	switch {
	case len(text) == 0 || text[0] != '{' || got.Type != gjson.Number || kind.Type != gjson.String:
		return "", errors.New(`not an audit record: want a JSON object with "version" and "type"`)
	case got.Num != version:
		return "", fmt.Errorf("version %g is not supported; this program reads version %d", got.Num, version)
	}
	return kind.Str, nil
}

func (d *decoder) decision(text []byte, e *Entry) error {
	d.entry, d.err = e, nil
	mode, err := control.ParseMode(gjson.GetBytes(text, "mode").Str)
	if err != nil {
		if !gjson.ValidBytes(text) {
			return errNotJSON
		}
		return fmt.Errorf(`"mode": %.80w`, err)
	}
	e.Mode, e.Decided = mode, true
	result := &e.Result
	if mode != control.Certify {
		*result, result = certop.Result{Service: result.Service[:0], Shed: result.Shed[:0]}, nil
	}
	if err := d.certify.Decode(text, &e.Problem, result); err != nil {
		return err
	}
	n := len(e.Problem.Classes)
	d.length("names", len(e.Names), n)
	d.length("measured", len(e.Measured), n)
	d.length("service", len(e.Result.Service), n)
	d.length("shed", len(e.Result.Shed), n)
	if len(e.Flagged) > 0 {
		d.length("flagged", len(e.Flagged), n)
	}
	// Where a log leaves these out, each cap is the problem's and no queue's limit sheds.
	if len(e.Caps) == 0 {
		for i := range n {
			e.Caps = append(e.Caps, e.Problem.Classes[i].QMax)
		}
	}
	if len(e.Limited) == 0 {
		e.Limited = append(e.Limited, make([]bool, n)...)
	}
	d.length("backlog_caps", len(e.Caps), n)
	d.length("limited", len(e.Limited), n)
	if !e.DryRun {
		d.length("written", len(e.Settings), n)
	}
	d.require("tick_ms", e.End > 0)
	e.Certified = e.Result.Status == certop.Certified && !e.DryRun
	return d.finish()
}

var errNotJSON = errors.New("not a whole JSON object")

func (d *decoder) verdict(text []byte, e *Entry) error {
	d.entry, d.err = e, nil
	if !gjson.ValidBytes(text) {
		return errNotJSON
	}
	gjson.ParseBytes(text).ForEach(func(key, value gjson.Result) bool {
		d.member(key.Str, value)
		return d.err == nil
	})
	d.require("verdict", e.Verdict != "")
	e.Missed, e.Certified = e.Verdict == verdictMissed, e.Verdict == verdictValid || e.Verdict == verdictVoid
	if e.Verdict == verdictVoid {
		d.require("causes", e.Causes != 0)
	}
	return d.finish()
}

func decodeGap(text []byte) (Gap, error) {
	var g Gap
	if err := json.Unmarshal(text, &g); err != nil || g.Records <= 0 {
		return g, errors.New(`a gap needs "time", "until", "records" and "cause"`)
	}
	g.Cause = printable(g.Cause)
	return g, nil
}

func (d *decoder) finish() error {
	e := d.entry
	d.require("time", !e.Time.IsZero())
	d.require("switch", e.Switch != "")
	d.require("port", e.Port >= 0)
	d.require("tick", e.Index >= 0)
	return d.err
}

func (d *decoder) member(key string, v gjson.Result) {
	e := d.entry
	d.key = key
	switch key {
	case "time":
		var err error
		e.Time, err = time.Parse(time.RFC3339Nano, v.Str)
		d.want(err == nil, "a time such as 2030-01-02T15:04:05Z")
	case "switch":
		e.Switch = d.text(v)
	case "port":
		e.Port = int(d.whole(v))
	case "tick":
		e.Index = d.whole(v)
	case "tick_ms":
		e.End = d.milliseconds(v)
	case "confirmed_ms":
		e.Confirmed = d.milliseconds(v)
	case "deadline_ms":
		e.Deadline = d.milliseconds(v)
	case "dry_run":
		e.DryRun = d.boolean(v)
	case "corrected":
		e.Corrected = d.boolean(v)
	case "overfull":
		e.Overfull = d.boolean(v)
	case "local":
		e.Local = d.boolean(v)
	case "policing":
		e.Policing = d.boolean(v)
	case "alarm":
		e.Alarm = errors.New(d.text(v))
	case "names":
		e.Names = list(d, e.Names, v, (*decoder).text)
	case "measured":
		e.Measured = list(d, e.Measured, v, (*decoder).number)
	case "flagged":
		e.Flagged = list(d, e.Flagged, v, (*decoder).boolean)
	case "backlog_caps":
		e.Caps = list(d, e.Caps, v, (*decoder).number)
	case "limited":
		e.Limited = list(d, e.Limited, v, (*decoder).boolean)
	case "written":
		e.Settings = list(d, e.Settings, v, (*decoder).setting)
	case "service":
		e.Result.Service = list(d, e.Result.Service, v, (*decoder).number)
	case "shed":
		e.Result.Shed = list(d, e.Result.Shed, v, (*decoder).number)
	case "status":
		d.want(false, "left out, except from a decision in the certify mode")
	case "verdict":
		e.Verdict = v.Str
		d.want(!e.Decided && slices.Contains([]string{verdictValid, verdictVoid, verdictUncertified, verdictMissed}, v.Str),
			"valid, void, uncertified or missed, on a line of its own")
	case "served":
		e.Served = list(d, e.Served, v, (*decoder).number)
	case "causes":
		e.Causes = d.causes(v)
	case "class_causes":
		e.ClassCauses = list(d, e.ClassCauses, v, (*decoder).causes)
	}
}

func (d *decoder) want(ok bool, what string) {
	if !ok && d.err == nil {
		d.err = fmt.Errorf("%q must be %s", d.key, what)
	}
}

func (d *decoder) require(key string, given bool) {
	if !given && d.err == nil {
		d.err = fmt.Errorf("%q is missing", key)
	}
}

func (d *decoder) length(key string, got, classes int) {
	if got != classes && d.err == nil {
		d.err = fmt.Errorf("%q has %d entries for %d classes", key, got, classes)
	}
}

func list[T any](d *decoder, dst []T, v gjson.Result, item func(*decoder, gjson.Result) T) []T {
	d.want(v.IsArray(), "a list")
	dst = dst[:0]
	v.ForEach(func(_, v gjson.Result) bool {
		dst = append(dst, item(d, v))
		d.want(len(dst) <= queue.MaxClasses, "no longer than a port has queues")
		return d.err == nil
	})
	return dst
}

func (d *decoder) number(v gjson.Result) float64 {
	d.want(v.Type == gjson.Number && v.Num >= 0 && v.Num <= 1e18, "in numbers from 0 to 1e18")
	return v.Num
}

func (d *decoder) whole(v gjson.Result) int64 {
	n := int64(d.number(v))
	d.want(float64(n) == v.Num, "in whole numbers")
	return n
}

func (d *decoder) milliseconds(v gjson.Result) time.Duration {
	d.want(v.Num <= 1e12, "at most 1e12")
	return time.Duration(d.number(v)*1e6 + 0.5)
}

func (d *decoder) boolean(v gjson.Result) bool {
	d.want(v.IsBool(), "true or false")
	return v.Bool()
}

func (d *decoder) text(v gjson.Result) string {
	d.want(v.Type == gjson.String && len(v.Str) <= 1024, "text of at most 1,024 bytes")
	return printable(v.Str)
}

// printable keeps a log's text from steering the terminal that shows it.
func printable(s string) string {
	if strings.ContainsFunc(s, unicode.IsControl) {
		return strconv.Quote(s)
	}
	return s
}

func (d *decoder) causes(v gjson.Result) (causes control.Causes) {
	d.want(v.IsArray(), "a list")
	v.ForEach(func(_, name gjson.Result) bool {
		cause := control.Causes(1)
		for cause != 0 && (name.Str == "" || cause.String() != name.Str) {
			cause <<= 1
		}
		d.want(cause != 0, "among "+(^control.Causes(0)).String())
		causes |= cause
		return true
	})
	return causes
}

func (d *decoder) setting(v gjson.Result) (s queue.Setting) {
	d.want(v.IsObject(), "a list of objects")
	v.ForEach(func(key, v gjson.Result) bool {
		switch key.Str {
		case "weight":
			s.Weight = d.whole(v)
		case "ceiling":
			s.Ceiling = d.whole(v)
		case "contract_meter":
			s.Contract = d.meter(v)
		case "shed_meter":
			s.Shed = d.meter(v)
		}
		return true
	})
	return s
}

func (d *decoder) meter(v gjson.Result) queue.Meter {
	var n [4]int64
	got := len(list(d, n[:], v, (*decoder).whole))
	d.want(got == 2 || got == 4, "given two or four numbers for each meter")
	return queue.Meter{Set: true, Limit: queue.Bucket{Rate: n[0], Burst: n[1]}, Mark: queue.Bucket{Rate: n[2], Burst: n[3]}}
}
