package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/program/entries"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/plan/program/owner"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
	"github.com/p4cert/p4cert/queue"
)

// built returns the files of a switch's own program in the build folder.
func (o Options) built(sw *config.Switch) *config.Program {
	stem := filepath.Join(o.Build, sw.Name)
	return &config.Program{Binary: stem + ".json", P4Info: stem + ".p4info.txt"}
}

// isGuest reports whether a switch runs a program of the user's.
func (o Options) isGuest(sw *config.Switch) bool {
	_, err := os.Stat(o.built(sw).Binary)
	return o.Build != "" && err == nil
}

// compile fills the build folder, and finds the mistakes in every switch's entries. It returns warnings.
func (o Options) compile(ctx context.Context, t *config.Topology) (warnings []string, err error) {
	var asked *config.Program
	if o.Program != "" {
		if asked, err = config.ProgramAt(o.Program); err != nil {
			return nil, fmt.Errorf("--program: %w", err)
		}
	}
	programs, aside := owner.Programs(ctx, t, asked)
	switch {
	case len(programs) == 0 && o.Controller != "":
		return nil, fmt.Errorf("--controller is for a program of your own, and %s", cmp.Or(aside, "the topology names none"))
	case len(programs) > 0 && o.Build == "":
		return nil, errors.New("a program of your own needs --build")
	case aside != "":
		warnings = append(warnings, fmt.Sprintf("%s runs on p4cert's own pipeline, without its entries and commands: %s", t.File, aside))
	case t.Import != nil:
		warnings = slices.Clone(t.Import.Unused)
	}
	told := map[*owner.Program]bool{}
	for _, sw := range t.Switches {
		program, files := programs[sw.Name], o.built(sw)
		if o.isGuest(sw) { // in an earlier run
			if err := os.Remove(files.Binary); err != nil {
				return nil, err
			}
		}
		idle := sw.Owner.Entries+sw.Owner.Commands+sw.Owner.Controller+o.Controller == ""
		switch {
		case program == nil:
			continue
		case program.Err == nil && guest.IsOwn(program.Info):
			warnings = append(warnings, fmt.Sprintf("switch %s runs the built-in pipeline in place of %s, which is p4cert's too", sw.Name, program.File))
			continue
		case owner.Unavailable(program.Err) && idle && asked == nil && sw.Program != nil && sw.Program.P4Info != "":
			// The long form also names files that only a real switch's machine has.
			warnings = append(warnings, fmt.Sprintf("switch %s runs p4cert's own pipeline: %v", sw.Name, program.Err))
			continue
		case idle:
			warnings = append(warnings, fmt.Sprintf("switch %s has no entries and no controller, so the tables of %s stay empty", sw.Name, program.File))
		}
		if err := o.checkGuest(t, sw, program); err != nil {
			return nil, err
		}
		if !told[program] {
			told[program], warnings = true, append(warnings, program.Doubts(sw)...)
		}
		if err := errors.Join(os.MkdirAll(o.Build, 0o755), os.WriteFile(files.Binary, program.JSON, 0o644),
			os.WriteFile(files.P4Info, []byte(prototext.Format(program.Info)), 0o644)); err != nil {
			return nil, err
		}
	}
	return warnings, nil
}

func (o Options) checkGuest(t *config.Topology, sw *config.Switch, program *owner.Program) error {
	if o.NoAdapter && len(sw.Certified()) > 0 && program.Err == nil {
		return fmt.Errorf("--no-adapter: %s needs the adapter, since only p4cert's own pipeline has virtual queues", program.File)
	}
	if port := sw.Port(cpuPort(sw.Owner)); port != nil {
		return fmt.Errorf("%s: switch %s: cpu_port %d is the port of the link on line %d", sw.Pos, sw.Name, port.Number, port.Pos.Line)
	}
	moved := *sw
	moved.Retarget(config.BMv2HTB)
	return program.Suits(t, &moved)
}

// examineGuests lets the plans know what the programs do.
func (l *Mininet) examineGuests(ctx context.Context) error {
	for _, sw := range l.Topology.Switches {
		if l.options.isGuest(sw) && len(sw.Certified()) > 0 {
			program, err := p4c.Load(ctx, l.options.built(sw))
			if err == nil {
				err = program.Examine(l.Topology, sw)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// cpuPort is the port of P4Runtime's packet I/O.
func cpuPort(o config.Owner) int {
	if o.CPUPort == 0 || o.CPUInterface {
		return queue.MaxPort + 1
	}
	return o.CPUPort
}

// loadGuest gives a switch its program and entries, as their owner would.
func (l *Mininet) loadGuest(ctx context.Context, sw *config.Switch) error {
	program, err := p4c.Load(ctx, l.options.built(sw))
	if err != nil {
		return err
	}
	all, err := owner.Entries(l.original, l.original.Switches[sw.ID-1], program.Info)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// The lowest id outbids nobody who comes later.
	election := &p4v1.Uint128{Low: 1}
	client, _, err := bid(ctx, sw, election)
	if err != nil {
		return fmt.Errorf("switch %s: %w", sw.Name, err)
	}
	if _, err := client.SetForwardingPipelineConfig(ctx, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: sw.DeviceID, ElectionId: election, Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{P4Info: program.Info, P4DeviceConfig: program.JSON},
	}); err != nil {
		return fmt.Errorf("%s: switch %s refuses its program: %s", sw.Pos, sw.Name, status.Convert(err).Message())
	}
	// A refusal reports on every update, and must fit in gRPC's metadata.
	for batch := range slices.Chunk(all, 32) {
		request := &p4v1.WriteRequest{DeviceId: sw.DeviceID, ElectionId: election}
		for _, e := range batch {
			request.Updates = append(request.Updates, e.Update)
		}
		if _, err := client.Write(ctx, request); err != nil {
			return refusal(sw, batch, err)
		}
	}
	return nil
}

// refusal names the first entry that a switch turned down.
func refusal(sw *config.Switch, batch []entries.Entry, err error) error {
	for i, detail := range status.Convert(err).Details() {
		if e, ok := detail.(*p4v1.Error); ok && i < len(batch) && e.GetCanonicalCode() != int32(codes.OK) {
			return fmt.Errorf("%s: switch %s refuses this entry: %s", batch[i].Pos, sw.Name, cmp.Or(e.GetMessage(), codes.Code(e.GetCanonicalCode()).String()))
		}
	}
	return fmt.Errorf("%s: writing to switch %s: %w", batch[0].Pos.File, sw.Name, err)
}
