// Package foreigntest tests the agent against pipelines and servers that are
// not p4cert's, from the topology to the switch.
package foreigntest
