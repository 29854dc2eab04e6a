package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/tools/bench"
)

// BenchmarkIONodeAgainstTCP sets block3d through one daemon process beside a plain
// TCP stream of as many bytes into a new file, taken in turns. The stream has a
// process of its own at the far end too, and is measured both with splice and with
// a buffer: the faster counts. Each round gives the median of three writes, and
// the figures are medians over the rounds. Nothing is synced.
func BenchmarkIONodeAgainstTCP(b *testing.B) {
	if path := os.Getenv(roleVariable); path != "" {
		require.NoError(b, sinkStreams(path))
	}
	const reps = 3
	s := startSite(b, 1)
	streamed := filepath.Join(s.root, "stream")
	sink := startChild(b, rerun(b, streamed, "-test.bench=^"+b.Name()+"$"))
	var data []byte
	var writes, streams, shares []float64
	for b.Loop() {
		var out bytes.Buffer
		require.NoError(b, bench.Run(b.Context(), bench.Config{
			Patterns: []string{"block3d"}, Ranks: max(runtime.GOMAXPROCS(0), 2), Reps: reps,
			Size: bench.DefaultSize, Element: bench.DefaultElement, File: s.name("block3d"),
		}, &bench.Printer{Results: &out, Notes: io.Discard, JSON: true}))
		var result bench.Result
		require.NoError(b, json.Unmarshal(out.Bytes(), &result))

		if data == nil {
			data = bytes.Repeat([]byte{1}, int(result.Bytes))
		}
		var best float64
		for _, method := range []byte{bySplice, byBuffer} {
			var rates []float64
			for range reps {
				start := time.Now()
				require.NoError(b, stream(sink.said, method, data))
				rates = append(rates, float64(len(data))/time.Since(start).Seconds())
				info, err := os.Stat(streamed)
				require.NoError(b, errors.Join(err, os.Remove(streamed)))
				require.Equal(b, result.Bytes, info.Size())
			}
			best = max(best, middle(rates))
		}
		write := float64(result.Bytes) / result.Write
		writes, streams, shares = append(writes, write), append(streams, best), append(shares, write/best)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(middle(writes)/(1<<20), "block3d-MiB/s")
	b.ReportMetric(middle(streams)/(1<<20), "stream-MiB/s")
	b.ReportMetric(100*middle(shares), "%-of-stream")
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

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

func sinkStreams(path string) error {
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
		if err := errors.Join(sinkStream(conn, path, buffer), conn.Close()); err != nil {
			return err
		}
	}
}

func sinkStream(conn net.Conn, path string, buffer []byte) error {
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
	return errors.Join(err, f.Close())
}
