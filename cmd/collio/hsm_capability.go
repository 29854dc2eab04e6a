package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/storage/hsm"
)

func init() { hsmSubcommands = append(hsmSubcommands, newCapabilityCommand) }

func newCapabilityCommand() *cobra.Command {
	var making, narrowing limitFlags
	mint := &cobra.Command{
		Use:     "make [flags] NAME",
		Short:   "Print a capability for a file",
		Example: "  collio hsm capability make --rights r --expires 48h hsm://127.0.0.1:7765/run1/field.npy",
	}
	making.add(mint, "r")
	fileCommand(mint, 1, 1, func(ctx context.Context, args []string) error {
		limit, err := making.limit()
		if err != nil {
			return err
		}
		c, err := hsm.NewCapability(ctx, args[0], limit.Rights)
		if err == nil && limit != (hsm.Limit{Rights: limit.Rights}) {
			c, err = c.Narrow(limit)
		}
		return printSecret(mint)(c.Text(), err)
	})

	narrow := &cobra.Command{
		Use:     "narrow [flags] [CAPABILITY]",
		Short:   "Print a capability that allows less; this needs no server",
		Example: "  collio hsm capability narrow --range 0:4MiB <capability.txt",
	}
	narrowing.add(narrow, "")
	fileCommand(narrow, 0, 1, func(_ context.Context, args []string) error {
		limit, err := narrowing.limit()
		if err != nil {
			return err
		}
		text, err := capabilityText(narrow, args)
		if err != nil {
			return err
		}
		c, err := hsm.ParseCapability(text)
		if err == nil {
			c, err = c.Narrow(limit)
		}
		return printSecret(narrow)(c.Text(), err)
	})

	revoke := fileCommand(&cobra.Command{
		Use:     "revoke NAME",
		Short:   "End every capability for a file",
		Example: "  collio hsm capability revoke hsm://127.0.0.1:7765/run1/field.npy",
	}, 1, 1,
		func(ctx context.Context, args []string) error { return hsm.RevokeCapabilities(ctx, args[0]) })

	return commandGroup("capability", "Make, narrow and revoke rights to single files",
		"A capability lets someone with no account use one file: they set COLLIO_TOKEN to it.\nWith no CAPABILITY, narrow and show read standard input, which other users cannot see.",
		mint, narrow, newCapabilityShowCommand(), revoke)
}

func newCapabilityShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show [CAPABILITY]",
		Short:   "Print what a capability claims, without checking it",
		Example: "  collio hsm capability show <capability.txt",
	}
	return fileCommand(cmd, 0, 1, func(_ context.Context, args []string) error {
		text, err := capabilityText(cmd, args)
		if err != nil {
			return err
		}
		c, err := capability.Parse(text)
		if err != nil {
			return err
		}
		claims, err := capability.Inspect(c)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "maker: %q\nnode: %d\nrights: %s\nrange: %d:%s\nexpires: %s\n",
			claims.User, claims.Bitfile, claims.Rights, claims.Start, either(claims.End == math.MaxInt64, "", fmt.Sprint(claims.End)),
			either(claims.Expiry.IsZero(), "never", claims.Expiry.Format(time.RFC3339)))
		return err
	})
}

func capabilityText(cmd *cobra.Command, args []string) (string, error) {
	if len(args) == 1 && args[0] != "-" {
		return args[0], nil
	}
	data, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), 16*wire.MaxToken))
	if err != nil {
		return "", err
	}
	text, err := wire.ParseToken(data)
	if err != nil {
		return "", fmt.Errorf("the capability on standard input %w", err)
	}
	return string(text), nil
}

// limitFlags narrow a capability.
type limitFlags struct{ rights, bytes, expires string }

func (f *limitFlags) add(cmd *cobra.Command, rights string) {
	cmd.Flags().StringVar(&f.rights, "rights", rights, "the `RIGHTS`: r, w or rw")
	cmd.Flags().StringVar(&f.bytes, "range", "", "only the bytes `START:END`, without END, such as 0:4MiB or 1GiB:")
	cmd.Flags().StringVar(&f.expires, "expires", "", "only for `DURATION`, such as 90m or 48h")
}

func (f limitFlags) limit() (l hsm.Limit, err error) {
	if f == (limitFlags{}) {
		return l, errors.New("give --rights, --range or --expires")
	}
	if f.rights != "" {
		rights, err := access.ParseRights(f.rights)
		if l.Rights = hsm.Rights(rights); err != nil || rights == 0 {
			return l, fmt.Errorf("--rights: %.40q is not r, w or rw", f.rights)
		}
	}
	if f.bytes != "" {
		start, end, ok := strings.Cut(f.bytes, ":")
		if l.Start, err = hints.ParseSize(cmp.Or(start, "0")); err == nil && end != "" {
			l.End, err = hints.ParseSize(end)
		}
		if !ok || err != nil || end != "" && l.End <= l.Start {
			return l, fmt.Errorf("--range: %.40q is not START:END with START less than END (try 0:4MiB)", f.bytes)
		}
	}
	if f.expires != "" {
		life, err := time.ParseDuration(f.expires)
		if l.Expiry = time.Now().Add(life); err != nil || life < time.Second {
			return l, fmt.Errorf("--expires: %.40q is not a time of 1s or more (try 90m, or 168h for a week)", f.expires)
		}
	}
	return l, nil
}
