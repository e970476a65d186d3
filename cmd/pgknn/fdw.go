package main

import (
	"github.com/spf13/cobra"

	"github.com/pgknn/pgknn/internal/fdw"
)

func fdwCommand() *cobra.Command {
	var options fdw.Options
	cmd := &cobra.Command{
		Use:   "fdw",
		Short: "Print the SQL that mounts pgknn in a PostgreSQL database",
		Example: "  pgknn fdw --address 127.0.0.1:5433 | psql mydb\n" +
			"  pgknn fdw --shard 10.0.0.1:5433 --shard 10.0.0.2:5433 | psql mydb",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return fdw.WriteScript(cmd.OutOrStdout(), options) },
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Address, "address", "127.0.0.1:5433", "the `host:port` at which PostgreSQL reaches pgknn")
	flags.StringSliceVar(&options.Shards, "shard", nil, "the `host:port` of a server that holds a part of every table; repeat it")
	flags.BoolVar(&options.Rebalance, "rebalance", false, "have the script move each row to the shard that its key belongs to")
	cmd.MarkFlagsMutuallyExclusive("address", "shard")
	flags.StringVar(&options.User, "user", "postgres", "the `name` with which PostgreSQL logs in to pgknn")
	flags.StringVar(&options.Password, "password", "", "its password, which the script then holds")
	flags.StringVar(&options.Name, "name", "pgknn", "the `name` of the foreign server and of its schema in PostgreSQL")
	flags.StringVar(&options.From, "from", "public", "the `schema` of pgknn to import")
	return cmd
}
