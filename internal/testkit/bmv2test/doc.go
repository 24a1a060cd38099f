// Package bmv2test builds a topology from real BMv2 switches for a test.
//
// The switches share one network namespace and listen on its loopback, and
// each host has a namespace of its own. The namespaces have no names and no way
// out, and vanish with the test, however it ends. The package needs Linux.
package bmv2test
