package agent

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// nudge makes an idle runtime wake on time for its timers. On Linux it sleeps
// in whole milliseconds, which would take much of a short tick, but wakes at
// once for a file that it polls.
type nudge struct {
	file *os.File
	fd   int
}

// newNudge returns nil, which does nothing, if the kernel gives no timer.
func newNudge() *nudge {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil
	}
	return &nudge{file: os.NewFile(uintptr(fd), "timer"), fd: fd}
}

func (n *nudge) after(d time.Duration) {
	if n != nil && d > 0 {
		// Without the nudge the timer still fires, only later.
		_ = unix.TimerfdSettime(n.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}, nil)
	}
}

func (n *nudge) close() {
	if n != nil {
		n.file.Close()
	}
}
