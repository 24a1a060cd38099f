package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/control"
)

const (
	// flushEvery is how long a record waits in memory while the disk keeps up.
	flushEvery = 250 * time.Millisecond
	// maxWaiting is the most bytes that wait for the disk. Beyond it, records are dropped.
	maxWaiting = 16 << 20
	// closeWithin is how long Close waits for the disk.
	closeWithin = 3 * time.Second
)

// Options say when a log is rotated.
type Options struct {
	// Size is the most bytes in one file, and Keep the number of older files kept.
	Size int64
	Keep int
	Log  *zap.Logger
}

// sink stores whole lines. Write counts only the lines that it has stored.
type sink interface {
	io.WriteCloser
	Sync() error
}

// Log records decisions without ever waiting for the disk. Several switches
// may share one.
type Log struct {
	name string
	log  *zap.Logger

	mu      sync.Mutex
	waiting line
	// from and until are the times of the waiting records, and dropped is what
	// didn't fit after them.
	from, until time.Time
	dropped     Gap

	lost atomic.Uint64
	// Close closes stop, and run then sends its last error on stopped.
	hurry, stop chan struct{}
	stopped     chan error

	// Only run uses these. unwritten is the gap still to be recorded.
	out       sink
	spare     line
	unwritten Gap
}

// Open starts a log at path, after the records that are there already.
func Open(path string, options Options) (*Log, error) {
	out, torn, err := openFile(path, options.Size, options.Keep)
	if err != nil {
		return nil, err
	}
	return newLog(path, out, torn, options.Log), nil
}

func newLog(name string, out sink, torn Gap, log *zap.Logger) *Log {
	if log == nil {
		log = zap.NewNop()
	}
	l := &Log{
		name: name, log: log, out: out, unwritten: torn,
		hurry: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan error, 1),
	}
	go l.run()
	return l
}

// Hooks returns the hooks that record a switch.
func (l *Log) Hooks() control.Hooks {
	return control.Hooks{
		Written: func(s *control.Switch, ticks []*control.Tick) {
			for _, t := range ticks {
				l.add(line.decision, s, t)
			}
		},
		Settled: func(s *control.Switch, t *control.Tick) { l.add(line.verdict, s, t) },
	}
}

func (l *Log) add(encode func(line, *control.Switch, *control.Tick) line, s *control.Switch, t *control.Tick) {
	at := s.Origin.Add(t.Start)
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.waiting) >= maxWaiting {
		l.dropped.extend(Gap{From: at, Until: at, Records: 1, Cause: "the disk was too slow"})
		l.lost.Add(1)
		return
	}
	if len(l.waiting) == 0 {
		l.from = at
	}
	l.waiting, l.until = encode(l.waiting, s, t), at
	if len(l.waiting) >= maxWaiting/16 {
		select {
		case l.hurry <- struct{}{}:
		default:
		}
	}
}

// Lost counts the records that didn't reach the file.
func (l *Log) Lost() uint64 { return l.lost.Load() }

func (l *Log) run() {
	ticker := time.NewTicker(flushEvery)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ticker.C:
		case <-l.hurry:
		case <-l.stop:
			err := l.flush()
			if err == nil {
				err = l.flush() // the gap that the last records left, if any
			}
			l.stopped <- errors.Join(err, l.out.Close())
			return
		}
		err := l.flush()
		if err != nil && !failing {
			l.log.Error("the audit log is losing records", zap.Error(err))
		} else if err == nil && failing {
			l.log.Warn("the audit log is being written again", zap.Uint64("records_lost", l.Lost()))
		}
		failing = err != nil
	}
}

// flush writes the gap that is owed and then the waiting records.
func (l *Log) flush() error {
	l.mu.Lock()
	batch, dropped := l.waiting, l.dropped
	failed := Gap{From: l.from, Until: l.until}
	l.waiting, l.dropped, l.spare = l.spare[:0], Gap{}, batch
	l.mu.Unlock()
	if len(batch) == 0 && l.unwritten.Records == 0 {
		return nil
	}

	stored := 0
	_, err := l.out.Write(line(nil).gap(l.unwritten))
	if err == nil {
		l.unwritten = Gap{}
		stored, err = l.out.Write(batch)
	}
	if err != nil {
		failed.Records, failed.Cause = bytes.Count(batch[stored:], []byte{'\n'}), err.Error()
		l.lost.Add(uint64(failed.Records))
		l.unwritten.extend(failed)
	} else {
		err = l.out.Sync()
	}
	if dropped.Records > 0 {
		l.log.Error("the audit log lost records to a slow disk", zap.Int("records", dropped.Records))
		l.unwritten.extend(dropped)
	}
	return err
}

// Close writes the waiting records, unless the disk takes too long. It fails
// if those didn't reach the file. Call it once.
func (l *Log) Close() error {
	close(l.stop)
	select {
	case err := <-l.stopped:
		if err != nil {
			return fmt.Errorf("audit log %s is incomplete: %w", l.name, err)
		}
		return nil
	case <-time.After(closeWithin):
		return fmt.Errorf("audit log %s is incomplete: the disk didn't answer within %v", l.name, closeWithin)
	}
}
