package wire

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	systemTrust = "system"
	maxPEMFile  = 4 << 20
)

// ServerTLS loads a certificate chain and its key from PEM files. With neither
// name it returns nil, which means no TLS.
func ServerTLS(certFile, keyFile string) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	cert, certErr := readPEM(certFile)
	key, keyErr := readPEM(keyFile)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, fmt.Errorf("TLS: %w", err)
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", certFile, keyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS13}, nil
}

// ClientTLS trusts the certificates in a PEM file and no others, or, given
// "system", the authorities that the operating system trusts.
func ClientTLS(trust string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS13}
	if strings.EqualFold(trust, systemTrust) {
		return config, nil
	}
	data, err := readPEM(trust)
	if err != nil {
		return nil, err
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s holds no PEM certificate", trust)
	}
	return config, nil
}

func readPEM(path string) ([]byte, error) {
	data, err := readSmall(path, maxPEMFile)
	if err == nil {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	return data, err
}
