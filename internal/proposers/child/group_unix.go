//go:build unix

package child

import (
	"io"
	"os/exec"
	"sync"
	"syscall"
)

// guardScript kills its own process group when its input ends, which it does
// however the parent dies.
const guardScript = "trap '' HUP INT TERM; read -r _; kill -s KILL 0"

// group is a command's process group. Its leader is a guard that lives until
// kill, so the group's id can't pass to a stranger.
type group struct {
	mu       sync.Mutex
	guard    *exec.Cmd // nil once killed
	lifeline io.Closer
	command  *exec.Cmd
}

func shell(command string) *exec.Cmd { return exec.Command("/bin/sh", "-c", command) }

func isBuiltin(word string) bool {
	return exec.Command("/bin/sh", "-c", `command -v -- "$0"`, word).Run() == nil
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	g := &group{guard: shell(guardScript), command: cmd}
	g.guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	var err error
	if g.lifeline, err = g.guard.StdinPipe(); err != nil {
		return nil, err
	}
	if err := g.guard.Start(); err != nil {
		return nil, err
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.guard.Process.Pid}
	if err := cmd.Start(); err != nil {
		g.kill()
		return nil, err
	}
	return g, nil
}

func (g *group) terminate() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.guard != nil {
		_ = syscall.Kill(-g.guard.Process.Pid, syscall.SIGTERM) // kill follows anyway
	}
}

func (g *group) kill() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.guard == nil {
		return
	}
	// Each of these fails only where its process has ended already.
	_ = syscall.Kill(-g.guard.Process.Pid, syscall.SIGKILL)
	if g.command.Process != nil {
		_ = g.command.Process.Kill() // it may have left the group
	}
	_ = g.lifeline.Close()
	_ = g.guard.Wait()
	g.guard = nil
}
