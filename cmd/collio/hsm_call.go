package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

const (
	defaultServer = "The default server is at " + control.DefaultAddress + "."
	needsAdmin    = "This needs an administrator's token."
)

// callService runs f with a client of the service in an hsm:// name.
func callService(name string, f func(*client.Client, client.Ref) error) error {
	c, ref, err := client.DialName(name)
	if err != nil {
		return err
	}
	defer c.Close()
	return f(c, ref)
}

// callServer is callService for arguments of which any one may be the server's name: no
// user, cartridge or number has a colon. There must be from least to most others.
func callServer(cmd *cobra.Command, args []string, least, most int, f func(c *client.Client, others []string) error) error {
	isServer := func(arg string) bool { return strings.Contains(arg, ":") }
	var server string
	if i := slices.IndexFunc(args, isServer); i >= 0 {
		server, args = args[i], slices.Concat(args[:i], args[i+1:])
	}
	if takes(least, most)(cmd, args) != nil || slices.ContainsFunc(args, isServer) {
		return usageError(cmd)
	}
	server = cmp.Or(server, control.DefaultAddress)
	if address, path, err := client.Split(server); err == nil && strings.Trim(path, "/") != "" {
		advice := ""
		if cmd.Name() == "archive" {
			advice = "; to archive a file, use collio hsm migrate or purge"
		}
		return fmt.Errorf("%s is for the whole service, and takes no path (write %s%s%s)", cmd.CommandPath(), client.Scheme, address, advice)
	}
	return callService(server, func(c *client.Client, _ client.Ref) error { return f(c, args) })
}

// serverCommand completes a command that is all one callServer.
func serverCommand(cmd *cobra.Command, least, most int, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	cmd.Long = cmp.Or(cmd.Long, cmd.Short+".") + "\n\n" + defaultServer
	return fileCommand(cmd, 0, -1, func(ctx context.Context, args []string) error {
		return callServer(cmd, args, least, most, func(c *client.Client, args []string) error { return run(ctx, c, args) })
	})
}

// adminCommand is serverCommand for administrators.
func adminCommand(cmd *cobra.Command, least, most int, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	serverCommand(cmd, least, most, run).Long += " " + needsAdmin
	return cmd
}

func roughSize(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// printEachJSON prints a line for each item.
func printEachJSON[T any](w io.Writer, items []T, keys func(T) map[string]any) error {
	for _, item := range items {
		if err := json.NewEncoder(w).Encode(keys(item)); err != nil {
			return err
		}
	}
	return nil
}
