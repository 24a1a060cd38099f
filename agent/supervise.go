package agent

import (
	"context"
	"os"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/control"
)

// Totals add up the agents that Supervise has run.
type Totals struct {
	Summary
	Timing Timing `json:"timing"`
}

// Supervise runs an agent until ctx ends, and replaces it on each reload. The
// switch holds the hold-safe action in between, and its traffic is not disturbed.
//
// Load reads the configuration; if a reload's fails, the agent carries on as it
// was. Configure runs once the previous agent has stopped, so it may open what
// that one had open.
func Supervise(ctx context.Context, reload <-chan os.Signal, load func() (Options, error), configure func(*Options) error) (Totals, error) {
	totals := Totals{Summary: control.NewSummary()}
	next, err := load()
	if err != nil {
		return totals, err
	}
	// good is the last configuration that ran without an error, if only as a standby.
	var good *Options
	for {
		current := next
		a, reloaded, err := runUntilReload(ctx, current, reload, load, configure)
		if a != nil {
			totals.Merge(a.Summary())
			totals.Timing.merge(a.Timing())
		}
		if err == nil {
			good = &current
		}
		switch {
		case err != nil && good != nil && good.Topology != current.Topology && ctx.Err() == nil:
			logOf(current).Error("the new topology could not be applied, so the old one is back in force", zap.Error(err))
			next = *good
		case reloaded != nil && err == nil && ctx.Err() == nil:
			logOf(current).Info("applying the new topology")
			next = *reloaded
		default:
			return totals, err
		}
	}
}

// runUntilReload runs one agent, and returns the options that ended it, if any.
func runUntilReload(ctx context.Context, options Options, reload <-chan os.Signal, load func() (Options, error), configure func(*Options) error) (*Agent, *Options, error) {
	if err := configure(&options); err != nil {
		closeAll(options.Proposer, options.Fallback)
		return nil, nil, err
	}
	a, err := New(options)
	if err != nil {
		closeAll(options.Proposer, options.Fallback)
		return nil, nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	done := make(chan error, 1)
	go func() { done <- a.Run(ctx) }()
	for {
		select {
		case err := <-done:
			return a, nil, err
		case <-reload:
			next, err := load()
			if err != nil {
				a.log.Error("the new topology is refused, and the old one stays in force", zap.Error(err))
				continue
			}
			stop()
			return a, &next, <-done
		}
	}
}

func logOf(options Options) *zap.Logger {
	if options.Log == nil {
		return zap.NewNop()
	}
	return options.Log
}
