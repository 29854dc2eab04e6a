package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/client"
)

func init() { hsmSubcommands = append(hsmSubcommands, newAccessCommand, newLinkCommand) }

func newAccessCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "access [flags] NAME [USER=RIGHTS...]",
		Short: "Show or change the owner and access list of a file or directory",
		Long: `Show or change the owner and access list of a file or directory. RIGHTS is r, w, rw
or none. USER may be "everyone". What is made in a directory starts with its list.`,
		Example: "  collio hsm access -r hsm://127.0.0.1:7765/run1 reader=r everyone=none",
	}
	var change client.Access
	cmd.Flags().StringVar(&change.Owner, "owner", "", "give it to `USER` (needs an administrator)")
	recursive := new(bool)
	addRecursive(cmd, recursive, "change all that is in a directory too")
	return fileCommand(cmd, 1, -1, func(ctx context.Context, args []string) error {
		for _, arg := range args[1:] {
			user, text, ok := strings.Cut(arg, "=")
			if !ok {
				return fmt.Errorf("%.80q is not USER=RIGHTS (try reader=r)", arg)
			}
			rights, err := access.ParseRights(text)
			if err != nil {
				return err
			}
			change.Entries = append(change.Entries, client.Entry{User: user, Rights: client.Rights(rights)})
		}
		return callService(args[0], func(c *client.Client, r client.Ref) (err error) {
			var a client.Access
			switch changing := change.Owner != "" || len(change.Entries) > 0; {
			case changing && *recursive:
				return c.SetAccessBelow(ctx, r, change)
			case changing:
				_, err = c.SetAccess(ctx, r, change)
				return err
			case *recursive:
				return errors.New("--recursive needs a change: USER=RIGHTS or --owner")
			}
			if a, err = c.Access(ctx, r); err != nil {
				return err
			}
			text := "owner: " + a.Owner + "\n"
			for _, e := range a.Entries {
				text += fmt.Sprintf("%s=%s\n", e.User, access.Rights(e.Rights))
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), text)
			return err
		})
	})
}

func newLinkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "link [-s] TARGET NAME",
		Short:   "Give a file another name, or make a symbolic link",
		Example: "  collio hsm link -s step42 hsm://127.0.0.1:7765/run1/latest",
	}
	symbolic := cmd.Flags().BoolP("symbolic", "s", false, "make a symbolic link; TARGET may then be a path from NAME's directory")
	return fileCommand(cmd, 2, 2, func(ctx context.Context, args []string) error {
		return callService(args[1], func(c *client.Client, r client.Ref) (err error) {
			target := args[0]
			if !*symbolic || strings.HasPrefix(target, client.Scheme) {
				if target, err = c.PathOf(target); err != nil {
					return err
				}
			}
			if *symbolic {
				_, err = c.Symlink(ctx, target, r)
			} else {
				_, err = c.Link(ctx, client.Ref{Path: target}, r)
			}
			return err
		})
	})
}
