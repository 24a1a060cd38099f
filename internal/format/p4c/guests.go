package p4c

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/guest"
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

// ExamineAll examines the programs that t names for BMv2. One that it can't open or compile here is only a warning.
func ExamineAll(ctx context.Context, t *config.Topology) (warnings []string, err error) {
	loaded := map[config.Program]*Compiled{}
	for _, sw := range t.Switches {
		if sw.Program == nil || sw.Pipeline != nil || sw.P4RuntimeServer() != config.ServerBMv2 {
			continue
		}
		c, tried := loaded[*sw.Program]
		if !tried {
			if c, err = Load(ctx, sw.Program); errors.Is(err, ErrNoCompiler) || errors.Is(err, fs.ErrNotExist) {
				warnings = append(warnings, fmt.Sprintf("%v: switch %s: its program was not examined: %v", sw.Pos, sw.Name, err))
			} else if err != nil {
				return nil, err
			}
			loaded[*sw.Program] = c
		}
		if c == nil {
			continue
		} else if err := c.Examine(t, sw); err != nil {
			return nil, err
		}
		if !tried && c.guest != nil {
			for _, warning := range c.guest.Warnings() {
				warnings = append(warnings, fmt.Sprintf("%v: switch %s: %s", sw.Pos, sw.Name, warning))
			}
		}
	}
	return warnings, nil
}
