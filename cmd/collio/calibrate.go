package main

import (
	"encoding/json"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/advisor/calibrate"
	"github.com/collio/collio/internal/engine/trace"
)

func init() { subcommands = append(subcommands, newCalibrateCommand) }

func newCalibrateCommand() *cobra.Command {
	var (
		config calibrate.Config
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "calibrate NAME",
		Short: "Measure what a backend's calls cost, for predict and advise",
		Long: `Measure what a backend's connect, open, seek, read, write and close cost, fit the
model, and keep it in the catalogue for predict, advise and the hint collio_advise.

NAME is a directory on the backend, or a file in one; such a file is not touched.
One scratch file of up to 32 MiB is made there, and removed again.

The catalogue is collio/catalogue.db in your data folder ($XDG_DATA_HOME, or
~/.local/share), or the file that COLLIO_CATALOGUE names.`,
		Example: `  collio calibrate /scratch
  collio calibrate hsm://store:7000/
  collio calibrate s3://bucket/ --time 1m`,
		Args:    takes(1, 1),
		PreRunE: untraced,
		RunE: func(cmd *cobra.Command, args []string) error {
			config.Name = args[0]
			bar := newProgress(cmd, "calibrating", false)
			config.Progress = func(done, total time.Duration) { bar.show(int64(100*done/total), 100) }
			result, err := calibrate.Record(cmd.Context(), config)
			if bar.erase(); err != nil {
				return err
			}
			return present(cmd, asJSON, result)
		},
	}
	cmd.Flags().DurationVar(&config.Time, "time", calibrate.DefaultTime, "measure for about this `DURATION`; a slow backend takes longer")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the whole model as JSON")
	addQuiet(cmd)
	return cmd
}

// untraced keeps a command's rehearsals from overwriting the user's trace.
func untraced(*cobra.Command, []string) error { return os.Unsetenv(trace.Variable) }

// present prints a result for people, or as a line of JSON.
func present(cmd *cobra.Command, asJSON bool, result interface{ Print(io.Writer) error }) error {
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
	}
	return result.Print(cmd.OutOrStdout())
}
