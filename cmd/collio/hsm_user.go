package main

import (
	"context"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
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
	cmd := &cobra.Command{
		Use:     "add [hsm://HOST:PORT] [--admin] USER",
		Short:   "Add a user, and print the only copy of its token",
		Example: "  collio hsm user add u1 >u1.token",
	}
	admin := cmd.Flags().Bool("admin", false, "let the user manage users, and reach every file")
	return adminCommand(cmd, 1, 1, func(ctx context.Context, c *client.Client, args []string) error {
		return printSecret(cmd)(c.AddUser(ctx, args[0], *admin))
	})
}

func newUserListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list [hsm://HOST:PORT] [--json]",
		Short:   "List the users",
		Example: "  collio hsm user list",
	}
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON for each user")
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		users, err := c.Users(ctx)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printEachJSON(cmd.OutOrStdout(), users, func(u client.User) map[string]any {
				return map[string]any{"user": u.Name, "admin": u.Admin, "revoked": u.Revoked}
			})
		}
		out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		fmt.Fprintln(out, "USER\tROLE\tTOKEN")
		for _, u := range users {
			fmt.Fprintf(out, "%s\t%s\t%s\n", page.Printable(u.Name), either(u.Admin, "administrator", "user"), either(u.Revoked, "revoked", "valid"))
		}
		return out.Flush()
	})
}

func either(first bool, a, b string) string {
	if first {
		return a
	}
	return b
}

func newUserRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "revoke [hsm://HOST:PORT] USER",
		Short:   "End a user's token, capabilities and locks; the files stay",
		Example: "  collio hsm user revoke u1",
	}
	return adminCommand(cmd, 1, 1, func(ctx context.Context, c *client.Client, args []string) error { return c.RevokeUser(ctx, args[0]) })
}

func newUserTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "token [hsm://HOST:PORT | --dir DIR] USER",
		Short:   "Replace a user's token, and print the new one",
		Example: "  collio hsm user token u1 >u1.token",
		Long: `Replace a user's token, and print the new one. The old token and the user's
capabilities end. A revoked user gets back in. ` + defaultServer + `

If the administrator's token is lost, stop the server and run
  collio hsm user token --dir DIR admin
which needs no token, and also rewrites DIR/admin.token.`,
	}
	dir := cmd.Flags().String("dir", "", "change the stopped service in `DIR`")
	return fileCommand(cmd, 1, 2, func(ctx context.Context, args []string) error {
		switch {
		case *dir != "" && len(args) == 1:
			return printSecret(cmd)(service.ResetToken(*dir, args[0]))
		case *dir == "":
			return callServer(cmd, args, 1, 1, func(c *client.Client, args []string) error { return printSecret(cmd)(c.NewToken(ctx, args[0])) })
		}
		return usageError(cmd)
	})
}
