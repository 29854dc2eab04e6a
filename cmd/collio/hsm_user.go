package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/service"
)

func init() { hsmSubcommands = append(hsmSubcommands, newUserCommand) }

// commandGroup makes a command that only holds others, and fails on an unknown one.
func commandGroup(use, short, long string, members ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Long: long, Args: cobra.NoArgs}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	cmd.AddCommand(members...)
	return cmd
}

// callService runs f with a client of the service in an hsm:// name.
func callService(name string, f func(*client.Client, client.Ref) error) error {
	c, ref, err := client.DialName(name)
	if err != nil {
		return err
	}
	defer c.Close()
	return f(c, ref)
}

// callAbout is callService for two arguments, a service and a user, in either order.
func callAbout(args []string, f func(c *client.Client, user string) error) error {
	name, user := args[0], args[1]
	if strings.HasPrefix(user, client.Scheme) {
		name, user = user, name
	}
	return callService(name, func(c *client.Client, _ client.Ref) error { return f(c, user) })
}

// printSecret returns a function that prints a token or a capability, alone on a line.
func printSecret(cmd *cobra.Command) func(string, error) error {
	return func(secret string, err error) error {
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), secret)
		}
		return err
	}
}

func newUserCommand() *cobra.Command {
	return commandGroup("user", "Add, list and revoke the users of a storage service",
		"These commands act with the token in COLLIO_TOKEN, which must be an administrator's\nunless users are replacing their own.",
		newUserAddCommand(), newUserListCommand(), newUserRevokeCommand(), newUserTokenCommand())
}

func newUserAddCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "add [--admin] hsm://HOST:PORT USER", Short: "Add a user, and print the only copy of its token"}
	admin := cmd.Flags().Bool("admin", false, "let the user manage users, and reach every file")
	return fileCommand(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return callAbout(args, func(c *client.Client, user string) error { return printSecret(cmd)(c.AddUser(ctx, user, *admin)) })
	})
}

func newUserListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list hsm://HOST:PORT", Short: "List the users"}
	return fileCommand(cmd, 1, 1, func(ctx context.Context, args []string) error {
		return callService(args[0], func(c *client.Client, _ client.Ref) error {
			users, err := c.Users(ctx)
			if err != nil {
				return err
			}
			out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(out, "USER\tROLE\tTOKEN")
			for _, u := range users {
				fmt.Fprintf(out, "%s\t%s\t%s\n", u.Name, either(u.Admin, "administrator", "user"), either(u.Revoked, "revoked", "valid"))
			}
			return out.Flush()
		})
	})
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func newUserRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke hsm://HOST:PORT USER", Short: "End a user's token, capabilities and locks; the files stay"}
	return fileCommand(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return callAbout(args, func(c *client.Client, user string) error { return c.RevokeUser(ctx, user) })
	})
}

func newUserTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token {hsm://HOST:PORT | --dir DIR} USER",
		Short: "Replace a user's token, and print the new one",
		Long: `Replace a user's token, and print the new one. The old token and the user's
capabilities end. A revoked user gets back in.

If the administrator's token is lost, stop the server and run
  collio hsm user token --dir DIR admin
which needs no token, and also rewrites DIR/admin.token.`,
	}
	dir := cmd.Flags().String("dir", "", "the directory of a server that is stopped")
	return fileCommand(cmd, 1, 2, func(ctx context.Context, args []string) error {
		switch {
		case *dir != "" && len(args) == 1:
			return printSecret(cmd)(service.ResetToken(*dir, args[0]))
		case *dir == "" && len(args) == 2:
			return callAbout(args, func(c *client.Client, user string) error { return printSecret(cmd)(c.NewToken(ctx, user)) })
		}
		return errors.New("usage: " + cmd.UseLine())
	})
}
