package main

import (
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/txngate/txngate/exchange/keys"
)

func keysCommand() *cobra.Command {
	var algorithm string
	var publishFor time.Duration
	generate := onFolder("generate", "Make a folder with its first key", func(dir string) error { return keys.Generate(dir, algorithm) })
	generate.Flags().StringVar(&algorithm, "alg", "", "ES256 (the default), EdDSA, RS256 or PS256")

	rotate := onFolder("rotate", "Add the next key, and delete those that have retired", func(dir string) error { return keys.Rotate(dir, algorithm, publishFor) })
	rotate.Flags().StringVar(&algorithm, "alg", "", "ES256, EdDSA, RS256 or PS256; by default that of the newest key")
	rotate.Flags().DurationVar(&publishFor, "publish-for", 10*time.Minute, "how long the key is published before it signs; every replica must have the file by then")

	list := onFolder("list", "Show each key and its state", func(string) error { return nil })
	return group("keys", "Manage the token service's signing keys", generate, rotate, list)
}

// onFolder returns a command that acts on a key folder and then lists it.
func onFolder(name, short string, act func(dir string) error) *cobra.Command {
	return &cobra.Command{
		Use: name + " DIR", Short: short, Example: "  txngate keys " + name + " keys", Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := act(args[0]); err != nil {
				return err
			}
			return listKeys(cmd.OutOrStdout(), args[0])
		},
	}
}

func listKeys(out io.Writer, dir string) error {
	infos, err := keys.List(dir)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STATE\tALG\tSIGNS FROM\tKID\tFILE")
	for _, key := range infos {
		from := "-"
		if !key.SignsFrom.IsZero() {
			from = key.SignsFrom.Format(time.RFC3339)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", key.State, key.Algorithm, from, key.ID, key.File)
	}
	return table.Flush()
}
