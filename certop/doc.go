// Package certop moves an untrusted proposal for one switch port to the
// nearest action that keeps backlog caps, floors and stability, and says
// whether such an action exists. docs/certificate.md gives the mathematics.
//
// Quantities are bytes, or bytes per tick. The package does no I/O, reads no
// clock and starts no goroutine, so equal inputs give equal results.
package certop
