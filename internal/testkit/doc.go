// Package testkit holds what only tests use, and the tests of the repository as a whole.
package testkit
