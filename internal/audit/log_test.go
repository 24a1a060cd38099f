package audit

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/internal/control"
)

func open(t *testing.T, path string, size int64, keep int) *Log {
	t.Helper()
	l, err := Open(path, Options{Size: size, Keep: keep})
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func finish(t *testing.T, l *Log) {
	t.Helper()
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestRotationKeepsEveryRecordWholeAndInOrder(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	l := open(t, path, 20_000, 100)
	s := simulate(t, control.Certify, []control.Hooks{l.Hooks()})
	s.Run(4 * time.Second)
	finish(t, l)
	paths, _ := filepath.Glob(path + "*")
	for _, p := range paths {
		if text := contents(t, p); len(text) > 20_000 || !strings.HasSuffix(text, "}\n") {
			t.Errorf("%s has %d bytes, or half a line", p, len(text))
		}
	}
	v, r := passing(t, paths), s.Report()
	if len(paths) < 11 || v.Valid != r.Valid || v.Valid < 190 || v.Orphans > 0 || v.Decisions-v.Unsettled != r.Ticks {
		t.Errorf("%d files give %+v; the agent counted %+v", len(paths), v, r.Summary)
	}
}

func TestRotationDropsOnlyTheOldest(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	l := open(t, path, 20_000, 2)
	simulate(t, control.Certify, []control.Hooks{l.Hooks()}).Run(4 * time.Second)
	finish(t, l)
	paths, _ := filepath.Glob(path + "*")
	if v := passing(t, paths); len(paths) != 3 || v.Orphans > 2 || v.Unsettled > 2 || !strings.Contains(contents(t, path), `"tick":200`) {
		t.Errorf("%v give %+v", paths, v)
	}
}

func TestRecordsReachTheFileWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "audit.jsonl")
		l := open(t, path, 1e9, 1)
		defer finish(t, l)
		s := simulate(t, control.Certify, []control.Hooks{l.Hooks()})
		oneSecond(s)
		time.Sleep(time.Second / 2)
		if v := passing(t, []string{path}); v.Valid != s.Report().Valid {
			t.Errorf("the file has %d of %d valid ticks", v.Valid, s.Report().Valid)
		}
	})
}

func TestALogCutByACrashIsReadAndContinued(t *testing.T) {
	text := record(t, control.Certify, oneSecond)
	whole := strings.LastIndex(text, `{"version":1,"type":"decision"`)
	for _, torn := range []string{"{", text[whole : whole+20], text[whole : whole+700], text[whole:whole+9] + "\x00\x00\x00"} {
		paths := save(t, text[:whole]+torn)
		before := passing(t, paths)
		l := open(t, paths[0], 1e9, 1)
		oneSecond(simulate(t, control.Certify, []control.Hooks{l.Hooks()}))
		finish(t, l)
		if after := passing(t, paths); before.Torn != 1 || after.Torn != 0 || after.Gaps != 1 || after.Decisions < before.Decisions+50 {
			t.Errorf("after %q: %+v, and then %+v", torn, before, after)
		}
	}
}

func TestOpenRefusesWhatItWouldSpoil(t *testing.T) {
	other := save(t, "version: 1\ntick: 20ms")[0]
	busy := filepath.Join(t.TempDir(), "audit.jsonl")
	defer finish(t, open(t, busy, 1e9, 1))
	for path, want := range map[string]string{other: "not an audit log", busy: "another agent", t.TempDir(): "is a directory", busy + "/x": "not a directory"} {
		if _, err := Open(path, Options{Size: 1e9, Keep: 1}); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	if contents(t, other) != "version: 1\ntick: 20ms" {
		t.Error("the other file was changed")
	}
}

// disk is a sink that can be full, or hang until it is released.
type disk struct {
	bytes.Buffer
	full     atomic.Bool
	released chan struct{}
}

func (d *disk) Write(lines []byte) (int, error) {
	<-d.released
	if d.full.Load() && len(lines) > 0 {
		return 0, syscall.ENOSPC
	}
	return d.Buffer.Write(lines)
}

func (*disk) Sync() error  { return nil }
func (*disk) Close() error { return nil }

// wantAccounted checks that each of the records made is in the log or in its one gap.
func wantAccounted(t *testing.T, d *disk, l *Log, made int, cause string) {
	t.Helper()
	finish(t, l)
	v, text := passing(t, save(t, d.String())), d.String()
	if kept := strings.Count(text, "\n") - 1; v.Gaps != 1 || kept+v.Lost != made || uint64(v.Lost) != l.Lost() || !strings.Contains(text, cause) {
		t.Errorf("%d made, %d kept, %d counted as lost, %+v", made, kept, l.Lost(), v)
	}
	if strings.Index(text, `"gap"`) > strings.LastIndex(text, `"decision"`) {
		t.Error("nothing follows the gap")
	}
}

func counting(n *int) control.Hooks {
	return control.Hooks{Written: func(*control.Switch, []*control.Tick) { *n++ }, Settled: func(*control.Switch, *control.Tick) { *n++ }}
}

func TestAFullDiskLeavesARecordedGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, made := &disk{released: make(chan struct{})}, 0
		close(d.released)
		l := newLog("disk", d, Gap{}, nil)
		s := simulate(t, control.Certify, []control.Hooks{l.Hooks(), counting(&made)})
		for _, full := range []bool{false, true, true, false} {
			d.full.Store(full)
			oneSecond(s)
			time.Sleep(time.Second)
			synctest.Wait()
		}
		wantAccounted(t, d, l, made, "no space left")
	})
}

// Were a hook to wait for the disk, the bubble would deadlock.
func TestAHungDiskHoldsUpNoTickAndBoundsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, made := &disk{released: make(chan struct{})}, 0
		l := newLog("disk", d, Gap{}, nil)
		// Each record is made many times over, to fill the buffer soon.
		var hooks []control.Hooks
		for range 100 {
			hooks = append(hooks, l.Hooks(), counting(&made))
		}
		s := simulate(t, control.Certify, hooks)
		s.Run(6 * time.Second)
		if l.Lost() == 0 || len(l.waiting) > maxWaiting+maxLine {
			t.Errorf("%d bytes wait, and %d records are lost", len(l.waiting), l.Lost())
		}
		close(d.released)
		time.Sleep(time.Second)
		s.Run(time.Second / 10)
		wantAccounted(t, d, l, made, "too slow")
	})
}

func TestCloseGivesUpOnAHungDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &disk{released: make(chan struct{})}
		defer close(d.released)
		l := newLog("disk", d, Gap{}, nil)
		simulate(t, control.Certify, []control.Hooks{l.Hooks()})
		if err := l.Close(); err == nil || !strings.Contains(err.Error(), "incomplete") {
			t.Error(err)
		}
	})
}

func TestAWriteCutShortLeavesWholeLines(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	f, _, err := openFile(path, 1e9, 1)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	var usual syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual); err != nil {
		t.Skip(err)
	}
	// The limit is far above any other file that the test binary writes meanwhile.
	const room = 8<<20 + 3
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}); err != nil {
		t.Skip(err)
	}
	stored, err := f.Write(bytes.Repeat([]byte("1234567\n"), room/8+2))
	_ = syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual) // it was allowed before
	if info, _ := os.Stat(path); err == nil || stored != room-3 || info.Size() != room-3 {
		t.Errorf("stored %d, left %d: %v", stored, info.Size(), err)
	}
}
