// Package service puts the storage service together: the metadata, the name,
// bitfile and storage servers, and the gRPC calls that reach them.
package service

import (
	"log/slog"

	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/meta"
)

// Server is a running storage service.
type Server struct {
	db     *meta.DB
	config *config.Config
	log    *slog.Logger
}
