package control

import (
	"context"

	"google.golang.org/grpc/metadata"
)

const routeKey = "collio-route-bin"

// WithRoute returns a context whose calls say on whose behalf they are made, as
// "console 192.0.2.7". The audit trail notes it. The server cannot check it.
func WithRoute(ctx context.Context, route string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, routeKey, route)
}

// Route returns what came with the call that a server is handling, or "".
func Route(ctx context.Context) string {
	if values := metadata.ValueFromIncomingContext(ctx, routeKey); len(values) > 0 {
		return values[0]
	}
	return ""
}
