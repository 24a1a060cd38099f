package htb

import (
	"time"

	"github.com/safchain/ethtool"
)

// speedEvery is how long a link's speed is taken to stay as it was read.
const speedEvery = 100 * time.Millisecond

// linkSpeeds reads the speeds of interfaces in the namespace where it was opened.
type linkSpeeds struct {
	tool *ethtool.Ethtool
	last map[string]linkSpeed
}

type linkSpeed struct {
	at    time.Time
	speed uint64
	known bool
}

// of returns an interface's speed in bytes per second, which is zero without a
// carrier. Some drivers don't know theirs.
func (l *linkSpeeds) of(name string) (speed uint64, known bool) {
	last := l.last[name]
	if time.Since(last.at) >= speedEvery {
		last = linkSpeed{at: time.Now()}
		last.speed, last.known = l.read(name)
		l.last[name] = last
	}
	return last.speed, last.known
}

func (l *linkSpeeds) read(name string) (speed uint64, known bool) {
	if up, err := l.tool.LinkState(name); err == nil && up == 0 {
		return 0, true
	}
	const unknown, bytesPerMegabit = 1<<32 - 1, 125_000
	megabits, err := l.tool.CmdGet(new(ethtool.EthtoolCmd), name)
	if err != nil || megabits == 0 || megabits == unknown {
		return 0, false
	}
	return uint64(megabits) * bytesPerMegabit, true
}

func openLinkSpeeds() (*linkSpeeds, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return nil, err
	}
	return &linkSpeeds{tool: tool, last: map[string]linkSpeed{}}, nil
}
