// Package wire is what Collio's network services have in common: frames that
// carry messages and bulk data, a handshake, tokens, TLS and portable errors.
//
// # Frames
//
// A frame is a header of 24 little-endian bytes and a payload:
//
//	kind (4)  length (4)  id (8)  offset (8)
//
// The id names a call or a transfer. A [Data] frame's offset is the position of
// its payload in that transfer. Data is sent from, and received into, the caller's
// buffers. Every other kind is a message, which is read whole.
//
// # Handshake
//
// The server speaks first, and names its service, its version and whether it uses
// TLS. So a client that has reached the wrong thing can say so, and keeps its
// token. Each side insists on its own choice about TLS: the greeting can explain
// a mismatch but cannot cause a downgrade. After the TLS handshake, if any, the
// client sends its token and a hello, and the server welcomes or refuses it.
package wire
