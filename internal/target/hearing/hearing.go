// Package hearing follows whether BMv2 can receive. Once any interface of its is set down, it
// receives on none until a frame passes that one. Its queues are then empty, and would be certified.
// An interface that only loses its carrier, or is deleted, does no such harm.
package hearing

import (
	"cmp"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/target/sched"
)

// Watcher withholds a switch's readings while it is deaf, and wakes it. It is safe for concurrent use.
type Watcher struct {
	log *zap.Logger

	mu    sync.Mutex
	names []string
	// links are all of the machine's, by index, as a reload may name any.
	links map[int]*link
	// spells counts the times that one of the switch's was set down, and news all that makes a waking too early.
	spells, news uint64
}

type link struct {
	name        string
	up, running bool
	// owed says that the switch may be waiting there, and deaf that it is known to be.
	owed, deaf bool
	// sockets were those on the interface when it went down. A restarted switch has others.
	sockets []string
	// bounced says that it has been down since the switch was last seen to have a pipeline.
	bounced bool
}

// New returns a Watcher of all of a switch's interfaces, rated or not. The caller runs it.
func New(sw *config.Switch, log *zap.Logger) *Watcher {
	w := &Watcher{log: cmp.Or(log, zap.NewNop()), links: map[int]*link{}}
	w.Follow(sw)
	return w
}

// Follow moves to the interfaces of another topology.
func (w *Watcher) Follow(sw *config.Switch) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.names = nil
	for _, p := range sw.Ports {
		w.names = append(w.names, p.Interface)
	}
}

// Loaded notes that the switch has a pipeline. It starts to receive only with its
// first, and then waits at every interface that has been down, though that was woken.
func (w *Watcher) Loaded() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, l := range w.links {
		if l.bounced {
			l.owed, l.bounced = true, false
			w.news++
		}
	}
}

// Readings returns s, but with no reading of any port while the switch is deaf.
func (w *Watcher) Readings(s sched.Scheduler) sched.Scheduler { return readings{s, w} }

type readings struct {
	sched.Scheduler
	watcher *Watcher
}

func (r readings) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	all, err := r.Scheduler.Stats(dst)
	w := r.watcher
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, l := range w.links {
		if l.deaf && w.watches(l) {
			return dst, err
		}
	}
	// A spell between two readings voids the tick too.
	for i := len(dst); i < len(all); i++ {
		all[i].Rebuilds += w.spells
	}
	return all, err
}

func (w *Watcher) watches(l *link) bool { return slices.Contains(w.names, l.name) }
