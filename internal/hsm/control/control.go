// Package control is the storage service's control protocol: the gRPC services,
// how a credential travels with a call, and how an error travels back.
//
// File data never passes through these calls. It goes between clients and movers,
// as package mover describes.
package control

//go:generate sh -c "protoc --go_out=. --go_opt=paths=source_relative --go-grpc_out=. --go-grpc_opt=paths=source_relative *.proto"

import (
	"context"
	"crypto/tls"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"

	"github.com/collio/collio/internal/base/wire"
)

// DefaultAddress is where a server listens unless it is told otherwise.
const DefaultAddress = "127.0.0.1:7765"

// Limits of the protocol.
const (
	MaxMessage = 4 << 20  // bytes in a request or a reply
	MaxExtents = 32 << 10 // in one PlanRequest
	MaxRenewal = 64 << 10 // handles in one RenewRequest
)

// PingInterval is how long either end of a connection waits in silence before it
// asks whether the other is alive. gRPC allows a client no less.
const PingInterval = 10 * time.Second

// credentialKey is the metadata that holds a token, or a capability's text.
const credentialKey = "collio-credential-bin"

// WithCredential returns a context whose calls carry a token, or the text of a
// capability, in place of the one that the connection was dialled with.
func WithCredential(ctx context.Context, credential string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, credentialKey, credential)
}

// Credential returns what came with the call that a server is handling, or "".
func Credential(ctx context.Context) string {
	if values := metadata.ValueFromIncomingContext(ctx, credentialKey); len(values) > 0 {
		return values[0]
	}
	return ""
}

// Dial returns a connection to the server at address, which connects at the first
// call. Calls carry the credential, and unary ones return errors that have been
// through [FromStatus]. A nil config means no TLS.
func Dial(address, credential string, config *tls.Config, more ...grpc.DialOption) (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if config != nil {
		transport = credentials.NewTLS(config)
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
			return wire.Dial(ctx, "tcp", address)
		}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: wire.DefaultTimeout,
		}),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: PingInterval, Timeout: 2 * PingInterval}),
		// Fixed windows spare small calls the pings that estimate bandwidth.
		grpc.WithInitialWindowSize(MaxMessage), grpc.WithInitialConnWindowSize(MaxMessage),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(MaxMessage)),
		grpc.WithChainUnaryInterceptor(func(ctx context.Context, method string, request, reply any, c *grpc.ClientConn, invoke grpc.UnaryInvoker, o ...grpc.CallOption) error {
			return FromStatus(ctx, invoke(WithCredential(ctx, credential), method, request, reply, c, o...))
		}),
		grpc.WithChainStreamInterceptor(func(ctx context.Context, d *grpc.StreamDesc, c *grpc.ClientConn, method string, open grpc.Streamer, o ...grpc.CallOption) (grpc.ClientStream, error) {
			stream, err := open(WithCredential(ctx, credential), d, c, method, o...)
			return stream, FromStatus(ctx, err)
		}),
	}
	return grpc.NewClient("passthrough:///"+address, append(options, more...)...)
}
