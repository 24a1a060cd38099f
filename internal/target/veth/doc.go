// Package veth makes a virtual Ethernet link in a network namespace of its own,
// on which a qdisc can be measured without touching the machine's network.
// The namespace has no name, so it never outlives the process.
//
// It also wakes a BMv2 whose link has been down.
package veth
