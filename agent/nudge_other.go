//go:build !linux

package agent

import "time"

// nudge does nothing here: the runtime's own timers are fine enough.
type nudge struct{}

func newNudge() *nudge             { return nil }
func (*nudge) after(time.Duration) {}
func (*nudge) close()              {}
