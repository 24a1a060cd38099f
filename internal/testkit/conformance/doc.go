// Package conformance holds one suite of tests that the embedded switch and a
// real BMv2 must both pass, so that what is learnt on one holds on the other.
package conformance
