package wire

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// The variables from which clients take their settings.
const (
	EnvToken   = "COLLIO_TOKEN"
	EnvTrust   = "COLLIO_TLS_CA"
	EnvTimeout = "COLLIO_TIMEOUT"
)

// How long a peer may be silent, and the range in which that can be set.
const (
	DefaultTimeout = 30 * time.Second
	MinTimeout     = 100 * time.Millisecond
	MaxTimeout     = 24 * time.Hour
)

// ClientFromEnvironment returns a client of s with the settings in force.
func ClientFromEnvironment(s Service) (d Client, err error) {
	d = Client{Service: s, Timeout: DefaultTimeout}
	if d.Token, err = ParseToken([]byte(os.Getenv(EnvToken))); err != nil {
		return d, fmt.Errorf("%s %w (set it to the contents of the server's token file): %w", EnvToken, err, syscall.EACCES)
	}
	if trust := strings.TrimSpace(os.Getenv(EnvTrust)); trust != "" {
		if d.TLS, err = ClientTLS(trust); err != nil {
			// Not wrapped: callers would take a missing certificate for a missing data file.
			return d, fmt.Errorf("%s: %s", EnvTrust, err.Error())
		}
	}
	if text := strings.TrimSpace(os.Getenv(EnvTimeout)); text != "" {
		if d.Timeout, err = ParseTimeout(text); err != nil {
			return d, fmt.Errorf("%s: %w", EnvTimeout, err)
		}
	}
	return d, nil
}

// ParseTimeout reads a time such as "90s" or "2m". A bare number is seconds.
func ParseTimeout(text string) (time.Duration, error) {
	clean := strings.ToLower(strings.Join(strings.Fields(text), ""))
	if _, err := strconv.ParseFloat(clean, 64); err == nil {
		clean += "s"
	}
	d, err := time.ParseDuration(clean)
	if err != nil || d < MinTimeout || d > MaxTimeout {
		return 0, fmt.Errorf("%.40q is not a time from 100ms to 24h (try 30s)", text)
	}
	return d, nil
}
