package main

import (
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/pgknn/pgknn/internal/demo"
	"github.com/pgknn/pgknn/internal/pgcatalog"
)

// version returns what the go command recorded: a tag, or the commit's time and hash.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func versionCommand() *cobra.Command {
	var licenses bool
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  pgknn version --licenses",
		Args:    cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			fmt.Println("pgknn", version())
			if !licenses {
				return
			}
			fmt.Printf("\npgknn is under the MIT licence. It embeds this data:\n\n%s\n%s", demo.Licenses, pgcatalog.Licenses)
			if info, ok := debug.ReadBuildInfo(); ok {
				fmt.Println("\nIt links these Go modules, each under its own licence:")
				for _, module := range info.Deps {
					fmt.Println(" ", module.Path, module.Version)
				}
			}
		},
	}
	cmd.Flags().BoolVar(&licenses, "licenses", false, "also print the licences of the embedded data")
	return cmd
}
