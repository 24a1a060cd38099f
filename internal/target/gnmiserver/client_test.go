package gnmiserver

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/client"
	gnmiclient "github.com/openconfig/gnmi/client/gnmi"
	"github.com/openconfig/gnmi/value"
)

// The client is the one inside openconfig/gnmi's gnmi_cli.
func TestTheReferenceClientReadsEveryLeaf(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	serveOn(t, listener)
	c := client.New()
	defer c.Close()
	query := client.Query{
		Addrs: []string{listener.Addr().String()}, Target: "s1", Type: client.Once, Timeout: time.Minute,
		Queries: []client.Path{{"qos", "interfaces", "interface[interface-id=eth2]"}},
	}
	if err := c.Subscribe(t.Context(), query, gnmiclient.Type); err != nil {
		t.Fatal(err)
	}
	got := map[string]any{}
	for _, leaf := range c.Leaves() {
		got[strings.Join(leaf.Path, "/")] = leaf.Val
	}
	depth, _ := got["s1/qos/interfaces/interface/eth2/output/queues/queue/bulk/state/current-queue-len"].(value.DeprecatedScalar) // Any JSON.
	if len(got) != 2*(len(leaves)-2) || fmt.Sprint(depth.Value) != "211" {
		t.Errorf("got %v", got)
	}
}
