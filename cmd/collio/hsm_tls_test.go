package main

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/collio/collio/internal/ionode/ionodetest"
)

func TestStorageServiceWithTLS(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Files: []string{"testdata/hsm_tls.txtar"}, RequireExplicitExec: true, Cmds: commands,
		// Each NAME.pem is self-signed for loopback, and has its key in NAME.key.
		Setup: func(env *testscript.Env) (err error) {
			for _, name := range []string{"server", "mover", "stranger"} {
				cert, key := ionodetest.Certificate(t, "127.0.0.1")
				to := filepath.Join(env.WorkDir, name)
				err = errors.Join(err, os.Rename(cert, to+".pem"), os.Rename(key, to+".key"))
			}
			return err
		},
	})
}
