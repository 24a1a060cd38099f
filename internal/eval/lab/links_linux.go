package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// KeepLinks lets links go down and come up until ctx ends. It takes each host's
// network namespace as a file, and the BMv2 processes by id. It calls ready once it is watching.
func KeepLinks(ctx context.Context, namespaces map[string]string, switches []int, ready func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	lot, err := newParkingLot(switches)
	if err != nil {
		return err
	}
	defer lot.close()
	if err := follow(ctx, group, netns.None(), lot.changed); err != nil {
		return err
	}
	for name, file := range namespaces {
		namespace, err := netns.GetFromPath(file)
		if err != nil {
			return fmt.Errorf("host %s: %w", name, err)
		}
		defer namespace.Close()
		h, err := rememberHost(namespace)
		if err == nil {
			defer h.Close()
			err = follow(ctx, group, namespace, h.changed)
		}
		if err != nil {
			return fmt.Errorf("host %s: %w", name, err)
		}
	}
	ready()
	return group.Wait()
}

// follow calls changed whenever an interface of a namespace is set down, and when it is next set up.
func follow(ctx context.Context, group *errgroup.Group, namespace netns.NsHandle, changed func(index int, up bool) error) error {
	updates := make(chan netlink.LinkUpdate, 64)
	if err := netlink.LinkSubscribeAt(namespace, updates, ctx.Done()); err != nil {
		return err
	}
	group.Go(func() error {
		down := map[int]bool{}
		for {
			select {
			case <-ctx.Done():
				return nil
			case update, open := <-updates:
				if !open && ctx.Err() != nil {
					return nil
				} else if !open {
					return errors.New("the kernel's notices of links have stopped")
				}
				index, up := update.Attrs().Index, update.Attrs().Flags&net.FlagUp != 0
				if down[index] == up {
					down[index] = !up
					if err := changed(index, up); err != nil {
						return fmt.Errorf("%s: %w", update.Attrs().Name, err)
					}
				}
			}
		}
	})
	return nil
}

// host is what Linux forgets of a host when its interface goes down.
type host struct {
	*netlink.Handle
	routes     []netlink.Route
	neighbours []netlink.Neigh
}

func rememberHost(namespace netns.NsHandle) (*host, error) {
	handle, err := netlink.NewHandleAt(namespace, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	routes, routesErr := handle.RouteList(nil, netlink.FAMILY_ALL)
	neighbours, err := handle.NeighList(0, netlink.FAMILY_ALL)
	if err := errors.Join(routesErr, err); err != nil {
		handle.Close()
		return nil, err
	}
	// A gateway must be reachable before a route can name it.
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return len(a.Gw) - len(b.Gw) })
	return &host{
		Handle:     handle,
		routes:     slices.DeleteFunc(routes, func(r netlink.Route) bool { return r.Protocol == unix.RTPROT_KERNEL }),
		neighbours: slices.DeleteFunc(neighbours, func(n netlink.Neigh) bool { return n.State != netlink.NUD_PERMANENT }),
	}, nil
}

// changed ignores refusals: the link may be down again, or the user may have set the host up anew.
func (h *host) changed(index int, up bool) error {
	for _, n := range h.neighbours {
		if up && n.LinkIndex == index {
			_ = h.NeighSet(&n)
		}
	}
	for _, r := range h.routes {
		if up && r.LinkIndex == index {
			r.Flags &= unix.RTNH_F_ONLINK
			_ = h.RouteAdd(&r)
		}
	}
	return nil
}
