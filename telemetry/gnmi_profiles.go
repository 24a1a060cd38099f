package telemetry

import (
	"strings"
	"time"
)

// GNMIProfileNames lists the names that NamedGNMIProfile knows.
func GNMIProfileNames() []string { return []string{"p4cert", "openconfig", "stratum", "sonic"} }

// NamedGNMIProfile returns the profile of a kind of server, for the caller to
// use or adjust. Only "p4cert" and "sonic" have a depth.
func NamedGNMIProfile(name string) (profile GNMIProfile, ok bool) {
	switch strings.ToLower(name) {
	case "p4cert":
		return ownProfile(), true
	case "openconfig":
		return GNMIProfile{
			Encoding: "json_ietf",
			Queue:    openConfigQueues + "/queue[name={queue}]/state",
			Sent:     GNMILeaf{Path: "transmit-octets"},
			Dropped:  GNMILeaf{Path: "dropped-octets"},
		}, true
	case "stratum":
		// Stratum keys every list by "name", and counts drops only in packets.
		const state = "/qos/interfaces/interface[name={interface}]/output/queues/queue[name={queue}]/state"
		return GNMIProfile{
			Encoding:    "proto",
			Queue:       state,
			Subscribe:   state + "/transmit-octets",
			Sent:        GNMILeaf{Path: "transmit-octets"},
			MinInterval: time.Millisecond,
		}, true
	case "sonic":
		return GNMIProfile{
			Target:      "COUNTERS_DB",
			Encoding:    "json_ietf",
			Subscribe:   "/COUNTERS/{interface}/Queues",
			Queue:       "/COUNTERS/{interface}/Queues/{interface}:{queue}",
			QueueNames:  []string{"0", "1", "2", "3", "4", "5", "6", "7"},
			Depth:       GNMILeaf{Path: "SAI_QUEUE_STAT_CURR_OCCUPANCY_BYTES"},
			Sent:        GNMILeaf{Path: "SAI_QUEUE_STAT_BYTES"},
			Dropped:     GNMILeaf{Path: "SAI_QUEUE_STAT_DROPPED_BYTES"},
			MinInterval: time.Second,
			// The server reads a database, which "counterpoll queue" refreshes.
			Lag: 10 * time.Second,
		}, true
	}
	return GNMIProfile{}, false
}
