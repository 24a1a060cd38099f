//go:build !unix

package child

import "os/exec"

// group is only the command itself, where there are no process groups.
type group struct{ command *exec.Cmd }

func shell(command string) *exec.Cmd { return exec.Command("cmd", "/C", command) }

func isBuiltin(string) bool { return true }

func startGroup(cmd *exec.Cmd) (*group, error) { return &group{cmd}, cmd.Start() }

func (g *group) terminate() { g.kill() }

func (g *group) kill() { _ = g.command.Process.Kill() }
