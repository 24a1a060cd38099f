package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/p4cert/p4cert/internal/format/textfile"
)

const (
	// maxLine is the most bytes in a line. The agent's longest have about 5 kB.
	maxLine = 64 << 10
	// maxOpen is the most decisions that wait for their verdict. Beyond it,
	// they are passed on without one.
	maxOpen = 1 << 14
)

// Visitor receives a log's contents. Any function may be nil, and none may
// keep an Entry after it returns.
type Visitor struct {
	// Decision is called for each decision, as soon as its line is read.
	Decision func(*Entry)
	// Tick is called once for each port's tick, with all that the log has of it.
	Tick func(*Entry)
	Gap  func(Gap)
	// Torn is called for a last line that is cut short, as a crash may leave it.
	Torn func(file string, line int)
	// Damaged is called for a line that can't be read. Without it, Read fails there.
	Damaged func(*LineError)
}

// LineError says what is wrong with a line of a log.
type LineError struct {
	File  string `json:"file"`
	Line  int    `json:"line"`
	Cause string `json:"cause"`
}

func (e *LineError) Error() string { return fmt.Sprintf("%s, line %d: %s", e.File, e.Line, e.Cause) }

// Read streams the logs at paths, which may be gzipped; "-" is standard input.
// The rotated files of one log are read oldest first.
func Read(ctx context.Context, paths []string, v Visitor) error {
	r := newReader(v)
	for _, path := range oldestFirst(paths) {
		if err := r.file(ctx, path); err != nil {
			return err
		}
	}
	r.giveUp()
	if r.records == 0 {
		return fmt.Errorf("%s: there is no audit record", strings.Join(paths, ", "))
	}
	return nil
}

// IsLog reports whether path is an ordinary file that begins as a log does.
func IsLog(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	r := newReader(Visitor{Decision: func(*Entry) { stop() }})
	_ = r.file(ctx, path) // only the records before any error matter
	return r.records > 0
}

func oldestFirst(paths []string) []string {
	split := func(path string) (string, int) {
		path = strings.TrimSuffix(path, ".gz")
		suffix := filepath.Ext(path)
		if age, err := strconv.Atoi(strings.TrimPrefix(suffix, ".")); err == nil {
			return strings.TrimSuffix(path, suffix), age
		}
		return path, 0
	}
	return slices.SortedStableFunc(slices.Values(paths), func(a, b string) int {
		logA, ageA := split(a)
		logB, ageB := split(b)
		return cmp.Or(cmp.Compare(logA, logB), cmp.Compare(ageB, ageA))
	})
}

type portKey struct {
	name string
	port int
}

// reader joins each decision to its verdict.
type reader struct {
	Visitor
	decoder *decoder
	records int
	// open holds each port's decisions without a verdict, oldest first.
	open      map[portKey][]*Entry
	openCount int
	spare     []*Entry
}

func newReader(v Visitor) *reader {
	return &reader{Visitor: v, decoder: newDecoder(), open: map[portKey][]*Entry{}}
}

func (r *reader) file(ctx context.Context, path string) error {
	if path == "-" {
		return r.stream(ctx, "standard input", os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return r.stream(ctx, path, f)
}

func (r *reader) stream(ctx context.Context, name string, in io.Reader) error {
	raw := bufio.NewReaderSize(in, maxLine)
	in = raw
	if magic, _ := raw.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		var err error
		if in, err = gzip.NewReader(raw); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	lines := bufio.NewReaderSize(textfile.NewReader(in), maxLine)
	for number, first := 1, true; ctx.Err() == nil; number++ {
		text, err := lines.ReadSlice('\n')
		last := errors.Is(err, io.EOF)
		if errors.Is(err, bufio.ErrBufferFull) {
			return &LineError{name, number, fmt.Sprintf("longer than %d kB, so not an audit record", maxLine/1000)}
		} else if err != nil && !last {
			return fmt.Errorf("%s: %w", name, err)
		}
		// Joining files with cat leaves byte-order marks at the start of lines.
		if text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\uFEFF"))); len(text) > 0 {
			if err := r.line(name, number, text, first, last); err != nil {
				return err
			}
			first = false
		}
		if last {
			return nil
		}
	}
	return ctx.Err()
}

// line reads one line, and returns an error only if reading should end.
func (r *reader) line(name string, number int, text []byte, first, unterminated bool) error {
	if unterminated && r.records > 0 && !gjson.ValidBytes(text) && beginsRecord(text) {
		if r.Torn != nil {
			r.Torn(name, number)
		}
		return nil
	}
	kind, err := kindOf(text)
	foreign := err != nil && first
	if err == nil {
		err = r.record(name, number, kind, text)
	}
	if err == nil {
		r.records++
		return nil
	}
	damage := &LineError{name, number, printable(err.Error())}
	if r.Damaged == nil || foreign {
		return damage
	}
	r.records++
	r.Damaged(damage)
	return nil
}

// beginsRecord reports whether text can be what a crash left of a record. A
// power cut may leave zeros.
func beginsRecord(text []byte) bool {
	text = bytes.TrimRight(text, "\x00")
	n := min(len(text), len(lineStart))
	return string(text[:n]) == lineStart[:n]
}

func (r *reader) record(name string, number int, kind string, text []byte) error {
	if kind == typeGap {
		gap, err := decodeGap(text)
		if err == nil && r.Gap != nil {
			r.Gap(gap)
		}
		return err
	}
	e := r.newEntry()
	e.File, e.Line = name, number
	var err error
	switch kind {
	case typeDecision:
		if err = r.decoder.decision(text, e); err == nil {
			r.decided(e)
			return nil
		}
	case typeVerdict:
		if err = r.decoder.verdict(text, e); err == nil {
			err = r.settled(e)
		}
	default:
		err = fmt.Errorf(`"type" must be decision, verdict or gap, not %.40q`, kind)
	}
	r.spare = append(r.spare, e)
	return err
}

func (r *reader) newEntry() *Entry {
	if len(r.spare) == 0 {
		r.spare = append(r.spare, new(Entry))
	}
	e := r.spare[len(r.spare)-1]
	r.spare = r.spare[:len(r.spare)-1]
	e.reset()
	return e
}

func (r *reader) decided(e *Entry) {
	if r.Decision != nil {
		r.Decision(e)
	}
	if r.openCount == maxOpen {
		r.giveUp()
	}
	key := portKey{e.Switch, e.Port}
	r.open[key] = append(r.open[key], e)
	r.openCount++
}

// settled passes on a verdict with its decision, after the port's earlier
// decisions, whose verdicts can no longer come.
func (r *reader) settled(verdict *Entry) error {
	key := portKey{verdict.Switch, verdict.Port}
	open := r.open[key]
	at := slices.IndexFunc(open, func(e *Entry) bool { return e.Index == verdict.Index && e.Time.Equal(verdict.Time) })
	if at < 0 {
		r.pass(verdict)
		return nil
	}
	e := open[at]
	if n := len(e.Names); len(verdict.Served) != n || len(verdict.ClassCauses) != n && verdict.Causes != 0 {
		return fmt.Errorf(`"served" and "class_causes" must have an entry for each of the decision's %d classes`, n)
	}
	e.Verdict, e.Causes = verdict.Verdict, verdict.Causes
	e.Served, e.ClassCauses = append(e.Served[:0], verdict.Served...), append(e.ClassCauses[:0], verdict.ClassCauses...)
	r.close(open[:at+1])
	if r.open[key] = slices.Delete(open, 0, at+1); len(open) == at+1 {
		delete(r.open, key)
	}
	return nil
}

// giveUp passes on every decision that still lacks its verdict.
func (r *reader) giveUp() {
	all := slices.Concat(slices.Collect(maps.Values(r.open))...)
	slices.SortFunc(all, func(a, b *Entry) int { return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Line, b.Line)) })
	r.close(all)
	clear(r.open)
}

func (r *reader) close(entries []*Entry) {
	for _, e := range entries {
		r.pass(e)
	}
	r.spare = append(r.spare, entries...)
	r.openCount -= len(entries)
}

func (r *reader) pass(e *Entry) {
	if r.Tick != nil {
		r.Tick(e)
	}
}

// Filter picks ticks. Its zero value picks all.
type Filter struct {
	Switch string
	// Port is zero for every port.
	Port int
}

// Picks reports whether e passes the filter.
func (f Filter) Picks(e *Entry) bool {
	return (f.Switch == "" || strings.EqualFold(f.Switch, e.Switch)) && (f.Port == 0 || f.Port == e.Port)
}

// NoMatch is the error for a log in which the filter picked nothing.
func (f Filter) NoMatch() error {
	what := "the log has no tick"
	if f.Switch != "" {
		what += fmt.Sprintf(" of switch %q", f.Switch)
	}
	if f.Port != 0 {
		what += fmt.Sprintf(" on port %d", f.Port)
	}
	return errors.New(what)
}
