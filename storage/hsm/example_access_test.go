package hsm_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"sync"

	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/hsm"
)

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// serveOneFile stands in for collio hsm serve, and gives the name of an empty file.
func serveOneFile(ctx context.Context) (name string, stop func()) {
	dir, err := os.MkdirTemp("", "hsm")
	exitOn(err)
	server, err := service.Start(ctx, service.Options{Dir: dir, Listen: "127.0.0.1:0"})
	exitOn(err)
	token, err := os.ReadFile(filepath.Join(dir, "admin.token"))
	exitOn(errors.Join(err, os.Setenv("COLLIO_TOKEN", string(token))))
	name = fmt.Sprintf("hsm://%s/field.bin", server.Addr())
	f, err := storage.Open(ctx, name, storage.Options{Write: true, Create: true})
	exitOn(err)
	exitOn(f.Close(ctx))
	return name, func() { exitOn(errors.Join(server.Stop(ctx), os.RemoveAll(dir), os.Unsetenv("COLLIO_TOKEN"))) }
}

func ExampleSetLock() {
	ctx := context.Background()
	name, stop := serveOneFile(ctx)
	defer stop()

	writer, err := hsm.SetLock(ctx, name, hsm.WriteLock)
	exitOn(err)
	var listener sync.WaitGroup
	listener.Go(func() {
		keep, err := writer.Wanted(ctx)
		exitOn(err)
		fmt.Println("the writer is asked to reduce its lock to", keep)
		exitOn(writer.Reduce(ctx, keep)) // a real one syncs its writes first
	})

	reader, err := hsm.SetLock(ctx, name, hsm.ReadLock)
	exitOn(err)
	listener.Wait()
	fmt.Println("both may read")
	exitOn(errors.Join(reader.Reduce(ctx, hsm.NoLock), writer.Reduce(ctx, hsm.NoLock)))
	// Output:
	// the writer is asked to reduce its lock to read
	// both may read
}

func ExampleCapability() {
	ctx := context.Background()
	name, stop := serveOneFile(ctx)
	defer stop()

	whole, err := hsm.NewCapability(ctx, name, hsm.Read|hsm.Write)
	exitOn(err)
	part, err := whole.Narrow(hsm.Limit{Rights: hsm.Read, End: 4 << 20})
	exitOn(err)

	// Another program gets the text, and needs no token.
	received, err := hsm.ParseCapability(part.Text())
	exitOn(err)
	guest := hsm.WithCapability(ctx, received)
	f, err := storage.Open(guest, name, storage.Options{Read: true})
	exitOn(err)
	defer f.Close(ctx)
	_, err = storage.Open(guest, name, storage.Options{Write: true})
	fmt.Println("writing is refused:", errors.Is(err, fs.ErrPermission))

	exitOn(hsm.RevokeCapabilities(ctx, name))
	_, err = storage.Open(guest, name, storage.Options{Read: true})
	fmt.Println("reading is refused:", errors.Is(err, fs.ErrPermission))
	// Output:
	// writing is refused: true
	// reading is refused: true
}
