package s3_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/s3"
)

// An object appears when its file is closed.
func Example() {
	server := httptest.NewServer(gofakes3.New(s3mem.New(), gofakes3.WithAutoBucket(true)).Server())
	defer server.Close()
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL_S3": server.URL, "AWS_ACCESS_KEY_ID": "access", "AWS_SECRET_ACCESS_KEY": "secret",
	} {
		os.Setenv(name, value)
		defer os.Unsetenv(name)
	}

	ctx, name := context.Background(), "s3://runs/first/log"
	f, err := storage.Open(ctx, name, storage.Options{Write: true, Create: true})
	if err != nil {
		log.Panic(err)
	}
	_, err = f.WriteList(ctx, storage.IOD{Memory: [][]byte{[]byte("step 1")}, File: []storage.Extent{{Length: 6}}})
	if err != nil {
		log.Panic(err)
	}
	_, err = storage.Stat(ctx, name)
	fmt.Println(err)
	fmt.Println(f.Close(ctx))
	info, err := storage.Stat(ctx, name)
	fmt.Println(info.Name, info.Size, err)
	// Output:
	// stat s3://runs/first/log: no such object
	// <nil>
	// log 6 <nil>
}
