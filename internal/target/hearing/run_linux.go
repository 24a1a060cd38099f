package hearing

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/internal/target/veth"
)

const lookEvery = 20 * time.Millisecond

// Run watches the calling thread's network namespace, and wakes the switch, until ctx ends. It then returns nil.
func (w *Watcher) Run(ctx context.Context) error {
	// The kernel ends a subscription that falls behind.
	for ctx.Err() == nil {
		if err := w.subscribe(ctx); err != nil {
			return fmt.Errorf("watching the switch's interfaces: %w", err)
		}
	}
	return nil
}

func (w *Watcher) subscribe(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Any interface may have been down while nobody looked.
	w.mu.Lock()
	for _, l := range w.links {
		l.owed = true
	}
	w.mu.Unlock()
	updates, ended := make(chan netlink.LinkUpdate), make(chan struct{})
	if err := netlink.LinkSubscribeWithOptions(updates, ctx.Done(), netlink.LinkSubscribeOptions{ListExisting: true}); err != nil {
		return err
	}
	go func() {
		defer close(ended)
		for u := range updates {
			w.note(u)
		}
	}()
	ticker := time.NewTicker(lookEvery)
	defer ticker.Stop()
	for obstacle := ""; ; {
		select {
		case <-ended:
			return nil
		case <-ticker.C:
		}
		if err := w.wake(); err == nil {
			obstacle = ""
		} else if err.Error() != obstacle {
			obstacle = err.Error()
			w.log.Warn("cannot wake the switch, which stays deaf once an interface has been down", zap.Error(err))
		}
	}
}

func (w *Watcher) note(u netlink.LinkUpdate) {
	if u.Family != unix.AF_UNSPEC { // A bridge's notice is about its port.
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	l := w.links[int(u.Index)]
	if l == nil {
		l = &link{up: true, owed: true}
		w.links[int(u.Index)] = l
	}
	was := *l
	l.name, l.up, l.running = u.Attrs().Name, u.Flags&unix.IFF_UP != 0, u.Flags&unix.IFF_RUNNING != 0
	if was.up && !l.up {
		if l.owed, l.deaf, l.bounced = true, true, true; w.watches(l) {
			w.spells++
		}
	}
	if was.running && !l.running && w.watches(l) {
		w.news++
	}
	if u.Header.Type == unix.RTM_DELLINK {
		w.release(l)
		delete(w.links, int(u.Index))
	}
}

// release notes that the switch is not waiting at an interface.
func (w *Watcher) release(l *link) {
	if l.sockets != nil {
		w.log.Info("an interface no longer keeps the switch from receiving", zap.String("interface", l.name))
	}
	l.owed, l.deaf, l.sockets = false, false, nil
}

// wake wakes the switch, if it needs that and can be woken.
func (w *Watcher) wake() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	ready, err := w.wakeable()
	if len(ready) == 0 {
		return err
	}
	var names []string
	for _, l := range ready {
		names = append(names, l.name)
	}
	news := w.news
	w.mu.Unlock()
	err = veth.Wake(names...)
	w.mu.Lock()
	if w.news != news {
		return nil
	}
	for _, l := range ready {
		if err == nil {
			w.release(l)
		}
	}
	return err
}

// wakeable returns the interfaces at which to wake the switch. There are none while it waits at one that can take no frame.
func (w *Watcher) wakeable() (ready []*link, err error) {
	var sockets map[int][]string
	stuck := false
	for index, l := range w.links {
		if !l.owed || !w.watches(l) {
			continue
		}
		if sockets == nil {
			if sockets, err = captures(); err != nil {
				return nil, err
			}
		}
		now := sockets[index]
		if len(now) == 0 || l.sockets != nil && !slices.ContainsFunc(now, func(s string) bool { return slices.Contains(l.sockets, s) }) {
			l.bounced = false
			w.release(l)
			continue
		}
		if l.deaf && l.sockets == nil {
			l.sockets = now
			w.log.Warn("an interface was set down, so BMv2 receives on no port; every tick is void until it is up and has a carrier", zap.String("interface", l.name))
		}
		if stuck = stuck || l.deaf && !l.running; l.running {
			ready = append(ready, l)
		}
	}
	if stuck {
		return nil, nil
	}
	return ready, nil
}

// captures returns the inodes of the sockets that take every frame of an interface, as the switch's do, by its index.
func captures() (map[int][]string, error) {
	const protocol, index, inode, everyProtocol = 3, 4, 8, "0003"
	table, err := os.ReadFile("/proc/thread-self/net/packet")
	sockets := map[int][]string{}
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); len(fields) > inode && fields[protocol] == everyProtocol {
			i, _ := strconv.Atoi(fields[index]) // 0 is no interface
			sockets[i] = append(sockets[i], fields[inode])
		}
	}
	return sockets, err
}
