// Command pgknn answers exact nearest-neighbour SQL, as a server that speaks
// PostgreSQL's protocol or for one query.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
)

func main() {
	root := &cobra.Command{
		Use:   "pgknn",
		Short: "Exact nearest-neighbour SQL, over PostgreSQL's protocol",
		Long: `pgknn answers exact nearest-neighbour SQL, over PostgreSQL's protocol or for one query.

Every flag can be set by a variable: PGKNN_LISTEN for --listen, PGKNN_TLS_CERT for --tls-cert.`,
		Example: `  pgknn serve --demo
  pgknn query "SELECT name, distance FROM KNN('stores', ST_Point(2.35, 48.85), 3)" stores.csv`,
		Version:           version(),
		SilenceErrors:     true,
		SilenceUsage:      true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return applyEnvironment(cmd.Flags()) },
	}
	root.SetVersionTemplate("pgknn {{.Version}}\n")
	root.SetFlagErrorFunc(explainFlagError)
	root.AddCommand(serveCommand(), queryCommand(), backupCommand(), fdwCommand(), versionCommand())
	if err := root.Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "pgknn:", err)
		if e, ok := errors.AsType[*pgerr.Error](err); ok && e.Hint != "" && !strings.Contains(err.Error(), e.Hint) {
			fmt.Fprintln(os.Stderr, "hint:", e.Hint)
		}
		os.Exit(1)
	}
}

// explainFlagError adds a hint, such as the flag that was meant.
func explainFlagError(cmd *cobra.Command, err error) error {
	hint := "see " + cmd.CommandPath() + " --help"
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		name := unknown.GetSpecifiedName()
		least := min(3, len(name)/3+1)
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if d := function.EditDistance(name, f.Name); d < least {
				hint, least = "perhaps you meant --"+f.Name, d
			}
		})
		if strings.ContainsAny(name, " \n") {
			hint = `before SQL that starts with a comment, end the flags with --`
		}
	}
	return fmt.Errorf("%w\nhint: %s", err, hint)
}

// applyEnvironment sets each flag that was not given from its PGKNN_* variable.
// PGKNN_VERSION is left alone, as packagers set it for their own ends.
func applyEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := "PGKNN_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed && f.Name != "version" {
			if bad := flags.Set(f.Name, value); bad != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, bad))
			}
		}
	})
	return err
}
