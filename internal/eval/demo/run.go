package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/report"
)

// Run shows d of traffic and reports on it. If ctx ends after the traffic has
// begun, it reports on what there was. Progress, which may be nil, is called
// about once a second with the report so far.
func Run(ctx context.Context, options Options, d time.Duration, progress func(*report.Report)) (*report.Report, error) {
	stage, err := Start(ctx, options)
	if err != nil {
		return nil, err
	}
	defer stage.Close()
	for begin := time.Now(); time.Since(begin) < d; {
		err := stage.Wait(ctx, min(time.Second, d-time.Since(begin)))
		if ctx.Err() != nil {
			break
		}
		if err != nil {
			return nil, err
		}
		if progress != nil && time.Since(begin) < d {
			progress(stage.Report())
		}
	}
	return stage.Report(), nil
}

// Replay has a class's flows replay a capture in place of their own traffic.
// The argument is CLASS=FILE.
func Replay(t *config.Topology, argument string) error {
	name, file, ok := strings.Cut(argument, "=")
	if !ok || file == "" {
		return errors.New("give CLASS=FILE, such as video=call.pcap")
	}
	class, err := t.Class(strings.TrimSpace(name))
	if err != nil {
		return err
	}
	if _, err := os.Stat(file); err != nil {
		return err
	}
	found := false
	for i := range t.Traffic {
		if f := &t.Traffic[i]; f.Class == class {
			*f = config.Flow{Pos: f.Pos, Class: class, From: f.From, To: f.To, Kind: config.Capture, File: file, Packet: t.MaxPacket, Header: f.Header}
			found = true
		}
	}
	if !found {
		return fmt.Errorf("%s has no %s flow under \"traffic\" to say where the capture goes", t.File, name)
	}
	return nil
}
