package telemetry

import (
	"context"
	"errors"
	"strings"

	"google.golang.org/grpc/credentials"
)

// login holds its secrets in a closure, where no printer or logger can find them.
type login func() map[string]string

// Login returns credentials that send a user name and password as gNMI's
// "username" and "password" metadata. Pass them to grpc.WithPerRPCCredentials.
// Without TLS they cross the network in the clear.
func Login(username, password string) (credentials.PerRPCCredentials, error) {
	if username == "" {
		return nil, errors.New("the user name is empty")
	}
	if strings.ContainsFunc(username+password, func(c rune) bool { return c < ' ' || c > '~' }) {
		return nil, errors.New("the user name and password must be one line of printable ASCII each, as gRPC metadata is")
	}
	return login(func() map[string]string {
		return map[string]string{"username": username, "password": password}
	}), nil
}

func (l login) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return l(), nil
}

func (login) RequireTransportSecurity() bool { return false }
