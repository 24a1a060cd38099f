package htb

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"
)

const (
	// checkEvery bounds how long a port stays wrong, and retryEvery spaces the
	// repairs of one that can't be put back yet.
	checkEvery = 10 * time.Millisecond
	retryEvery = 100 * time.Millisecond
)

// obstacle is why a port's last repair failed, and when.
type obstacle struct {
	cause string
	at    time.Time
}

func (p *port) fields(more ...zap.Field) []zap.Field {
	return append([]zap.Field{zap.Int("port", p.Number), zap.String("interface", p.Interface)}, more...)
}

// lose takes a port out of the readings until it is put back.
func (s *Scheduler) lose(p *port, cause error) {
	if !p.lost.Swap(true) {
		s.log.Warn("a port has lost its queues; its ticks are void until they are back", p.fields(zap.Error(cause))...)
	}
}

// heed loses the ports that someone else has changed. The caller holds s.reading.
func (s *Scheduler) heed() {
	err := s.notices.drain(func(n notice) {
		for _, p := range s.ports {
			if p.index != n.index {
				continue
			}
			if err := n.harm(p.Interface, s.spec.Packet); err != nil {
				s.lose(p, err)
			} else if n.down() { // which empties its queues
				p.rebuilds++
			}
			delete(s.speeds.last, p.Interface)
		}
	})
	for _, p := range s.ports {
		if err != nil {
			s.lose(p, err)
		}
	}
}

// keep puts lost ports back until ctx ends, whether or not anyone reads them.
func (s *Scheduler) keep(ctx context.Context) {
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		s.reading.Lock()
		s.heed()
		for _, p := range s.ports {
			if p.lost.Load() && time.Since(p.obstacle.at) >= retryEvery {
				s.repair(p)
			}
		}
		s.reading.Unlock()
	}
}

// repair tries to put a port back, and logs each obstacle once. The caller holds s.reading.
func (s *Scheduler) repair(p *port) {
	s.writing.Lock()
	defer s.writing.Unlock()
	err := s.follow(p)
	if err == nil {
		err = s.restore(p)
	}
	if err != nil {
		if err.Error() != p.obstacle.cause {
			s.log.Warn("a port's queues can't be put back yet", p.fields(zap.Error(err))...)
		}
		p.obstacle = obstacle{err.Error(), time.Now()}
		return
	}
	p.obstacle = obstacle{}
	p.rebuilds++
	p.lost.Store(false)
	s.log.Info("a port's queues are back", p.fields()...)
}

// follow moves a port to the interface that has its name now.
func (s *Scheduler) follow(p *port) error {
	index, err := s.find(p.Interface, s.spec.Packet)
	if err != nil {
		return err
	}
	if err := s.claim(index); err != nil {
		return err
	}
	if index != p.index {
		s.log.Warn("a port's interface is a new one, on which BMv2 forwards nothing until it is restarted", p.fields()...)
		// One that was only renamed still has our qdisc, and may be another port's now.
		if !slices.ContainsFunc(s.ports, func(other *port) bool { return other != p && other.index == p.index }) {
			_ = s.remove(p)
		}
		p.index = index
	}
	return s.rewatch()
}

// rewatch has the claims and the notices follow the ports' interfaces.
func (s *Scheduler) rewatch() error {
	s.release()
	var indexes []int
	for _, p := range s.ports {
		indexes = append(indexes, p.index)
	}
	return s.notices.watch(indexes, s.tc.address)
}

// restore installs a port's queues, and starts their totals afresh. Whatever
// someone else does meanwhile is among the notices, and loses the port again.
func (s *Scheduler) restore(p *port) error {
	if err := s.install(p); err != nil {
		return err
	}
	d, err := s.dump(p)
	if err != nil {
		return err
	}
	p.totals = nil
	for _, leaf := range d.leaves[:len(p.Queues)] {
		p.totals = append(p.totals, totals{last: leaf})
	}
	delete(s.speeds.last, p.Interface)
	return nil
}
