package main

import (
	"github.com/spf13/cobra"

	"github.com/pgknn/pgknn/internal/storage"
)

func backupCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "backup DIR COPY",
		Short: "Copy a data directory, even while a server writes to it",
		Long: `Copy the data directory DIR to the new directory COPY, and verify the copy.
A server may be using DIR: the copy has every commit made before the command began.

The copy is a data directory. To restore it, serve it.`,
		Example: `  pgknn backup /var/lib/pgknn /backups/monday
  pgknn serve --data /backups/monday`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			return storage.Backup(cmd.Context(), args[0], args[1])
		},
	}
}
