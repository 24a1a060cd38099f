package p4c

import (
	"fmt"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
)

// Examine says whether a switch of t can run c, and sets its Unmetered.
func (c *Compiled) Examine(t *config.Topology, sw *config.Switch) (err error) {
	if guest.IsOwn(c.Info) {
		return nil
	}
	if c.guest == nil {
		c.guest, err = guest.Examine(c.Info, c.JSON)
	}
	if err == nil {
		sw.Unmetered, err = c.guest.Unmetered, c.guest.Suits(t, sw)
	}
	if err != nil {
		return fmt.Errorf("%v: switch %s: %w", sw.Pos, sw.Name, err)
	}
	return nil
}

// Warnings says what Examine found that is no mistake.
func (c *Compiled) Warnings() []string {
	if c.guest == nil {
		return nil
	}
	return c.guest.Warnings()
}
