package bmv2test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/target/veth"
)

// Namespace is a network namespace that lasts as long as its test.
type Namespace struct {
	t      testing.TB
	handle netns.NsHandle
}

func newNamespace(t testing.TB) *Namespace {
	t.Helper()
	handle, err := veth.NewNamespace()
	if err != nil {
		t.Skip(err)
	}
	n := &Namespace{t: t, handle: handle}
	t.Cleanup(func() { n.handle.Close() })
	n.must(func() error {
		// IPv6 would fill the links with solicitations.
		err := os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			t.Logf("IPv6 stays on: %v", err)
		}
		return netlink.LinkSetUp(named("lo"))
	})
	return n
}

func named(name string) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}
}

// Do calls f inside the namespace, on a goroutine of its own, so f must not end
// the test. Sockets that f opens stay there; goroutines that it starts are outside.
func (n *Namespace) Do(f func() error) error { return veth.Inside(int(n.handle), f) }

// Path is a file by which this process can open the namespace.
func (n *Namespace) Path() string { return fmt.Sprint("/proc/self/fd/", int(n.handle)) }

func (n *Namespace) must(f func() error) {
	n.t.Helper()
	if err := n.Do(f); err != nil {
		n.t.Fatal(err)
	}
}

// Dial opens a TCP connection from inside the namespace to a numeric address.
func (n *Namespace) Dial(ctx context.Context, address string) (conn net.Conn, err error) {
	if host, _, _ := net.SplitHostPort(address); net.ParseIP(host) == nil {
		return nil, fmt.Errorf("%q is not a numeric address", address)
	}
	err = n.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, "tcp", address)
		return err
	})
	return conn, err
}

// DialOption makes a gRPC client connect from inside the namespace.
func (n *Namespace) DialOption() grpc.DialOption { return grpc.WithContextDialer(n.Dial) }

// Process is a program that runs in a namespace.
type Process struct {
	cmd    *exec.Cmd
	done   chan struct{}
	err    error
	output bytes.Buffer
}

// Start runs cmd inside the namespace until it exits, is killed, or the test
// ends. Output that cmd does not direct elsewhere is logged if the test fails.
func (n *Namespace) Start(cmd *exec.Cmd) *Process {
	n.t.Helper()
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	started := make(chan struct{})
	go func() {
		defer close(p.done)
		// The signal comes when the parent thread ends, so that thread does the waiting.
		p.err = n.Do(func() error {
			if err := cmd.Start(); err != nil {
				return err
			}
			close(started)
			return cmd.Wait()
		})
	}()
	select {
	case <-started:
	case <-p.done:
		if cmd.Process == nil {
			n.t.Fatal(p.err)
		}
	}
	n.t.Cleanup(func() {
		if p.Kill(); n.t.Failed() && p.output.Len() > 0 {
			n.t.Logf("%v:\n%s", cmd, &p.output)
		}
	})
	return p
}

// Wait returns how the process ended.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Kill ends the process and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have ended already.
	<-p.done
}

// raise brings an interface up without offloads, which would hand BMv2
// oversized frames with unfinished checksums.
func (n *Namespace) raise(name string) {
	n.t.Helper()
	n.must(func() error {
		output, err := exec.Command("ethtool", "-K", name, "rx", "off", "tx", "off", "sg", "off", "tso", "off", "gso", "off", "gro", "off").CombinedOutput()
		if err != nil {
			return fmt.Errorf("ethtool on %s: %w: %s", name, err, output)
		}
		return netlink.LinkSetUp(named(name))
	})
}
