// Package plaintcp measures a plain TCP stream into a new file, which is the
// yardstick for Collio's services.
package plaintcp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Rate returns the bytes a second that reach the [Sink] at address, whose file is
// path: the median of reps streams, by splice or through a buffer, whichever is faster.
func Rate(tb testing.TB, address, path string, data []byte, reps int) float64 {
	var best float64
	for _, method := range []byte{bySplice, byBuffer} {
		var rates []float64
		for range reps {
			start := time.Now()
			require.NoError(tb, stream(address, method, data))
			rates = append(rates, float64(len(data))/time.Since(start).Seconds())
			info, err := os.Stat(path)
			require.NoError(tb, errors.Join(err, os.Remove(path)))
			require.EqualValues(tb, len(data), info.Size())
		}
		slices.Sort(rates)
		best = max(best, rates[reps/2])
	}
	return best
}

// The first byte of a stream says how to receive the rest.
const bySplice, byBuffer byte = 's', 'b'

// stream returns once the sink has closed its file.
func stream(address string, method byte, data []byte) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := (&net.Buffers{{method}, data}).WriteTo(conn); err != nil {
		return err
	}
	if err := conn.(*net.TCPConn).CloseWrite(); err != nil {
		return err
	}
	_, err = io.ReadAll(conn)
	return err
}

// Sink prints its address, and then stores each stream at path until one fails.
func Sink(path string, sync bool) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Println(listener.Addr())
	for buffer := make([]byte, 1<<20); ; {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		if err := errors.Join(store(conn, path, sync, buffer), conn.Close()); err != nil {
			return err
		}
	}
}

func store(conn net.Conn, path string, sync bool, buffer []byte) error {
	if _, err := io.ReadFull(conn, buffer[:1]); err != nil {
		return err
	}
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	if buffer[0] == bySplice {
		_, err = f.ReadFrom(conn)
	} else {
		_, err = io.CopyBuffer(struct{ io.Writer }{f}, struct{ io.Reader }{conn}, buffer)
	}
	if sync && err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}
