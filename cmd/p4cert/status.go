package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	grpcstatus "google.golang.org/grpc/status"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/monitor/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newStatus) }

func newStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what a running agent is doing",
		Long: `Show each port's status, each class's backlog, rates and flag, how the ticks have
gone, and the contracts with neighbours.`,
		Example: `  p4cert status
  p4cert status --agent 127.0.0.1:9570 --json
  p4cert status --topology net.yaml --switch s2`,
		Args: cobra.NoArgs,
	}
	client := addOperatorFlags(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		response, err := callOperator(client, operatorpb.OperatorClient.Status, &operatorpb.StatusRequest{Switch: client.name})
		if err != nil {
			return err
		}
		if client.json {
			return printJSON(cmd, status.JSON(response))
		}
		return operator.PrintStatus(cmd.OutOrStdout(), response.Switches)
	}
	return cmd
}

// operatorFlags say how status and flag reach an agent.
type operatorFlags struct {
	cmd                     *cobra.Command
	address, topology, name string
	json                    bool
}

func addOperatorFlags(cmd *cobra.Command) *operatorFlags {
	f, flags := &operatorFlags{cmd: cmd}, cmd.Flags()
	flags.StringVar(&f.address, "agent", "", "the agent's operator `ADDRESS` (default: the topology's, or "+operator.DefaultAddress+")")
	flags.StringVar(&f.topology, "topology", "", "topology `FILE` that gives the switch's operator address")
	flags.StringVar(&f.name, "switch", "", "`NAME` of the switch, where there are several")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	addClientSecurity(cmd)
	return f
}

func (f *operatorFlags) target() (string, error) {
	if f.address != "" || f.topology == "" {
		return secure.Local(cmp.Or(f.address, operator.DefaultAddress)), nil
	}
	t, err := topologies.Load(f.topology)
	if err != nil {
		return "", err
	}
	sw, err := t.Switch(f.name)
	if err != nil {
		return "", fmt.Errorf("--switch: %w", err)
	}
	return cmp.Or(sw.Operator, operator.DefaultAddress), nil
}

// callOperator makes one call of the operator service.
func callOperator[Request, Response any](f *operatorFlags,
	method func(operatorpb.OperatorClient, context.Context, Request, ...grpc.CallOption) (Response, error), request Request) (response Response, err error) {
	address, err := f.target()
	if err != nil {
		return response, err
	}
	conn, err := operator.Dial(address, policyOf(f.cmd))
	if err != nil {
		return response, fmt.Errorf("--agent: %w", err)
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(f.cmd.Context(), operator.Timeout)
	defer cancel()
	response, err = method(operatorpb.NewOperatorClient(conn), ctx, request)
	switch failure := grpcstatus.Convert(err); failure.Code() {
	case codes.OK:
		return response, nil
	case codes.Unavailable, codes.DeadlineExceeded, codes.Unimplemented:
		return response, fmt.Errorf("no agent answers at %s; check that it runs, its --operator address, and the TLS flags on both sides (%s)", address, failure.Message())
	default:
		return response, errors.New(failure.Message())
	}
}
