package switchd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"text/tabwriter"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/p4src"
)

// reportBacklog is how many INT reports may wait to be sent.
const reportBacklog = 8192

// Options configure Run.
type Options struct {
	Seed uint64
	// Preload gives every switch the pipeline and the topology's routes, and
	// starts the traffic at once. Otherwise it waits for Switches.Configured.
	Preload bool
	// Policy secures the servers. The default allows only loopback, without TLS.
	Policy *secure.Policy
	Log    *zap.Logger
}

// Record is what happened in the queues while there was traffic.
type Record struct {
	Seconds float64        `json:"seconds"`
	Queues  []report.Queue `json:"queues"`
	Flows   []report.Flow  `json:"flows,omitempty"`
}

// Run serves every switch of t at its addresses until ctx ends. A Tofino is
// modelled as one, and any other target becomes an embedded switch.
func Run(ctx context.Context, t *config.Topology, o Options) (*Record, error) {
	o.Policy = cmp.Or(o.Policy, new(secure.Policy))
	j := judge.New(t)
	lab, err := embedded.New(bench.Spec(j, o.Seed))
	if err != nil {
		return nil, err
	}
	if o.Preload {
		if err := preload(lab, t); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	for _, sw := range t.Switches {
		if err := start(ctx, group, lab, t, sw, o.Policy, o.Log.With(zap.String("switch", sw.Name))); err != nil {
			cancel()
			_ = group.Wait() // The first error is this one.
			return nil, fmt.Errorf("%v: switch %s: %w", sw.Pos, sw.Name, err)
		}
	}

	started, began := o.Preload || awaitClients(ctx, lab, t.Tick), time.Duration(0)
	if started {
		lab.Do(func(n *dataplane.Network) { began, err = n.Now(), n.StartTraffic() })
		o.Log.Info("traffic has started", zap.Int("flows", len(t.Traffic)))
	}
	<-ctx.Done()
	var r *report.Report
	lab.Do(func(n *dataplane.Network) {
		r = bench.Report(j, n, n.Now()-began)
		warn := sync.OnceFunc(func() { o.Log.Warn(holdsafe.UnleasedWarning) })
		for i := range r.Queues {
			if q := &r.Queues[i]; q.Kind == plan.Leased && n.Switch(q.Switch).Unleased() {
				q.Footing = plan.Unleased
				warn()
			}
		}
	})
	if !started {
		r.Seconds = 0
	}
	return &Record{Seconds: r.Seconds, Queues: r.Queues, Flows: r.Flows}, cmp.Or(group.Wait(), err)
}

func preload(lab *embedded.Switches, t *config.Topology) error {
	for _, sw := range t.Switches {
		if err := lab.Install(sw.Name, &p4v1.ForwardingPipelineConfig{P4Info: p4src.P4Info(), P4DeviceConfig: p4src.DeviceConfig()}); err != nil {
			return err
		}
	}
	lab.Do((*dataplane.Network).LoadTopologyRoutes)
	return nil
}

// awaitClients reports whether every switch was configured before ctx ended.
// It then waits a little, since a client's first settings take several writes.
func awaitClients(ctx context.Context, lab *embedded.Switches, tick time.Duration) bool {
	const settling = 5
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for seen := 0; seen < settling; {
		select {
		case <-ctx.Done():
			return false
		case <-ticker.C:
		}
		if lab.Configured() {
			seen++
		}
	}
	return true
}

// start opens a switch's sockets, and serves them in group.
func start(ctx context.Context, group *errgroup.Group, lab *embedded.Switches, t *config.Topology, sw *config.Switch, policy *secure.Policy, log *zap.Logger) error {
	if sw.INT != "" {
		if err := sendReports(ctx, group, lab, sw); err != nil {
			return err
		}
	}
	p4runtime, err := policy.Listen(secure.SwitchLink, cmp.Or(sw.P4Runtime, ":0"))
	if err != nil {
		return err
	}
	gnmi := p4runtime
	if sw.GNMI == "" || sw.GNMI != sw.P4Runtime {
		if gnmi, err = policy.Listen(secure.SwitchLink, cmp.Or(sw.GNMI, ":0")); err != nil {
			p4runtime.Close()
			return err
		}
	}
	log.Info("serving", zap.Stringer("p4runtime", p4runtime.Addr()), zap.Stringer("gnmi", gnmi.Addr()), zap.Uint64("device_id", sw.DeviceID))
	group.Go(func() error { return Serve(ctx, lab, t, sw, p4runtime, gnmi, log, policy.SwitchServer(sw.Name)...) })
	return nil
}

// sendReports sends a switch's INT reports to the topology's collector.
func sendReports(ctx context.Context, group *errgroup.Group, lab *embedded.Switches, sw *config.Switch) error {
	conn, err := net.Dial("udp", secure.Local(sw.INT))
	if err != nil {
		return err
	}
	reports := make(chan []byte, reportBacklog)
	group.Go(func() error {
		defer conn.Close()
		for {
			select {
			case <-ctx.Done():
				return nil
			case r := <-reports:
				_, _ = conn.Write(r) // Like a switch, this doesn't care whether anyone listens.
			}
		}
	})
	return lab.SetCollector(sw.Name, func(r []byte) {
		select {
		case reports <- r:
		default:
		}
	})
}

// Print writes the record as a table.
func (o *Record) Print(w io.Writer) error {
	if o.Seconds == 0 {
		_, err := fmt.Fprintln(w, "No traffic ran, because a switch was never configured. Run an agent for each, or give --preload.")
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "queue\tcap\tlongest\tp99 delay\tdelivered\tdropped\tpromises broken")
	for _, q := range o.Queues {
		fmt.Fprintf(table, "%s:%d %s\t%s\t%s\t%s\t%s\t%s\t%d\n", q.Switch, q.Port, q.Class,
			units.FormatSize(q.QMax), units.FormatSize(float64(q.PeakBacklog)),
			units.FormatDuration(time.Duration(q.DelayP99Ms*float64(time.Millisecond))),
			units.FormatRate(float64(q.DeliveredBytes)/o.Seconds), units.FormatSize(float64(q.DroppedBytes)),
			q.Broken.Total())
	}
	return table.Flush()
}
