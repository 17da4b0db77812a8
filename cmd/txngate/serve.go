package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/txngate/txngate/cmd/internal/lifecycle"
	"github.com/txngate/txngate/cmd/internal/telemetry"
)

func sidecarCommand() *cobra.Command {
	return serverCommand("sidecar", "Run Envoy's external-authorization service", lifecycle.RunSidecar)
}

func ttsCommand() *cobra.Command {
	return serverCommand("tts", "Run the Transaction Token Service", lifecycle.RunTTS)
}

func serverCommand(name, short string, run func(context.Context, string, telemetry.Options) error) *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use: name + " --config FILE", Short: short, Args: cobra.NoArgs,
		Long: short + `.

Decisions go to standard output and the log to standard error, both as JSON lines.
A change to the file or its policy takes effect within seconds, or at once on SIGHUP.`,
		Example: fmt.Sprintf("  txngate %s --config %[1]s.yaml", name),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return run(cmd.Context(), path, telemetry.Options{
				Service: "txngate-" + name, Version: currentVersion(), Logs: cmd.ErrOrStderr(), Decisions: cmd.OutOrStdout(),
			})
		},
	}
	required(cmd, &path, "config", "the YAML or JSON `FILE`")
	return cmd
}
