package embedded

import (
	"context"
	"errors"
	"time"
)

var errTooSlow = errors.New("the embedded switches can't simulate this traffic in real time on this machine; lower its rates, or stop other work")

// pace notices a network that takes longer to simulate than the time simulated, and
// so would fall ever further behind.
type pace struct {
	// losses counts the long catch-ups in a row that lost ground. One may be a
	// pause of the whole process.
	losses int
	// lost ends when the simulation has given up.
	lost   context.Context
	giveUp context.CancelFunc
}

func newPace() pace {
	lost, giveUp := context.WithCancel(context.Background())
	return pace{lost: lost, giveUp: giveUp}
}

// keeps records a catch-up, and reports whether the simulation may go on.
func (p *pace) keeps(simulated, took time.Duration) bool {
	if took < time.Second || took < simulated {
		p.losses = 0
	} else if p.losses++; p.losses == 2 {
		p.giveUp()
	}
	return p.lost.Err() == nil
}
