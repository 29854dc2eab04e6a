// Withceph runs a command beside a Ceph of its own on loopback. Tests that the
// command runs share that server, and the AWS_* variables lead to it. It has
// one empty bucket, "scratch".
//
//	go run ./internal/testkit/s3test/withceph go test -tags clients ./...
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"

	"github.com/collio/collio/internal/testkit/s3test"
)

func main() {
	err := run(os.Args[1:])
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() > 0 {
		os.Exit(exit.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "withceph:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("usage: withceph COMMAND [ARGUMENT...]")
	}
	ctx := context.Background()
	cluster, err := s3test.StartCeph(ctx)
	if err != nil {
		return err
	}
	defer cluster.Stop()
	if err := cluster.MakeBucket(ctx, "scratch"); err != nil {
		return err
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(append(os.Environ(), cluster.Env()...), cluster.Share())
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	return cmd.Run()
}
