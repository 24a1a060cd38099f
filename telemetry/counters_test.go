package telemetry

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/queue"
)

type readerFunc func(ctx context.Context) ([][]uint64, error)

func (f readerFunc) ReadCounters(ctx context.Context, _ []string, _ []queue.ID) ([][]uint64, error) {
	return f(ctx)
}

func TestCounters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, reads := time.Now(), 0
		reader := readerFunc(func(ctx context.Context) ([][]uint64, error) {
			time.Sleep(2 * ms)
			switch reads++; reads {
			case 1, 2:
				return [][]uint64{{30}, {20}, {10}}, nil
			case 3: // Cleared.
				return [][]uint64{{31}, {31}, {0}}, nil
			case 4:
				return nil, errors.New("connection lost")
			case 5: // Too short.
				return [][]uint64{{1}, {}, {1}}, nil
			case 7:
				return [][]uint64{{90}, {80}, {10}}, nil
			}
			<-ctx.Done()
			return nil, ctx.Err()
		})
		id := queue.ID{Port: 3, Class: 1}
		sample := func(at time.Duration, reset bool, admitted, shed uint64) Sample {
			return Sample{
				Queue: id, Source: "counters", Earliest: start.Add(at), Latest: start.Add(at + 2*ms), Reset: reset,
				Fields: Offered | Admitted | Shed, Offered: admitted + shed, Admitted: admitted, Shed: shed,
			}
		}
		want := []Sample{sample(0, false, 20, 10), sample(10*ms, false, 20, 10), sample(20*ms, true, 31, 0), sample(1050*ms, true, 80, 10)}
		if diff := cmp.Diff(want, run(t, NewCountersOf(reader, Offered|Admitted|Shed, []queue.ID{id}, 10*ms, nil)).after(1500*ms)); diff != "" {
			t.Error(diff)
		}
	})
}

func TestCountersNeedAnInterval(t *testing.T) {
	if err := NewCountersOf(nil, Offered, nil, 0, nil).Run(t.Context(), nil); err == nil {
		t.Error("no error")
	}
}
