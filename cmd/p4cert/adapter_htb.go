package main

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/target/hearing"
	"github.com/p4cert/p4cert/internal/target/htb"
)

// openHTB takes Linux's HTB as the adapter's scheduler.
func openHTB(a adapted, log *zap.Logger) (backend, error) {
	spec := htb.NewSpec(a.Topology, a.plans)
	s, err := htb.Open(spec, log)
	if err != nil {
		return backend{}, err
	}
	sorts := func(a adapted) error {
		_, untagged := s.Tags()
		if need, at, asked := classify.First(a.Needs(a.sw)); asked && untagged != nil {
			return fmt.Errorf("%v: %v needs the pipeline to tell HTB each frame's class, but %w", at, need, untagged)
		}
		return nil
	}
	if err := sorts(a); err != nil {
		return backend{}, errors.Join(err, s.Close())
	}
	warn := func(spec htb.Spec) {
		if small := s.SmallSendBuffers(); len(small) > 0 {
			log.Warn("the switch will block before these queues fill, and delay bounds then fail; restart it after the fix",
				zap.Strings("interfaces", small), zap.String("fix", fmt.Sprintf("sysctl -w net.core.wmem_default=%d", spec.SendBuffer())))
		}
	}
	warn(spec)
	watcher := hearing.New(a.sw, log)
	prepare := func(next adapted) (func(), error) {
		if err := sorts(next); err != nil {
			return nil, err
		}
		spec := htb.NewSpec(next.Topology, next.plans)
		commit, err := s.Prepare(spec)
		return func() { commit(); watcher.Follow(next.sw); warn(spec) }, err
	}
	return backend{s, prepare, s.Close, watcher}, nil
}
