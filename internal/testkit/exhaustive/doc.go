// Package exhaustive has only tests. They take the controller, the write planner and
// hold-safe through every order of events within small bounds.
package exhaustive
