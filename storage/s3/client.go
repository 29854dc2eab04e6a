package s3

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/collio/collio/internal/base/wire"
)

// parallel is how many requests one call has under way.
const parallel = 8

// The wait before a request is repeated doubles from the one to the other.
var firstBackoff, lastBackoff = 100 * time.Millisecond, 10 * time.Second

// client is a pool of connections to one server.
type client struct {
	settings
	// api tries each request once, so that retry can also repeat a download that
	// breaks off. The pages of a listing are hidden in minio-go, so lister retries them.
	api, lister *minio.Core
	pool        *http.Transport
	buckets     sync.Map // names of buckets that are known to exist
}

var latest struct {
	sync.Mutex
	*client
}

// connect returns a client for the present settings. It sends nothing.
func connect() (*client, error) {
	s, err := loadSettings()
	if err != nil {
		return nil, err
	}
	latest.Lock()
	defer latest.Unlock()
	if latest.client != nil && latest.settings == s {
		return latest.client, nil
	}
	c, err := newClient(s)
	if err != nil {
		return nil, err
	}
	if latest.client != nil {
		latest.pool.CloseIdleConnections()
	}
	latest.client = c
	return c, nil
}

func newClient(s settings) (c *client, err error) {
	c = &client{settings: s, pool: &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         wire.Dial,
		TLSClientConfig:     &tls.Config{MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout: s.stall,
		MaxIdleConnsPerHost: 8 * parallel,
		IdleConnTimeout:     15 * time.Second,
		DisableCompression:  true,
	}}
	if s.caBundle != "" {
		pem, err := os.ReadFile(s.caBundle)
		if err != nil {
			return nil, fmt.Errorf("%w: AWS_CA_BUNDLE: %s", fs.ErrInvalid, err.Error())
		}
		c.pool.TLSClientConfig.RootCAs = x509.NewCertPool()
		if !c.pool.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%w: AWS_CA_BUNDLE: %s holds no PEM certificate", fs.ErrInvalid, s.caBundle)
		}
	}
	core := func(attempts int) (*minio.Core, error) {
		return minio.NewCore(s.host, &minio.Options{
			Creds: credentials.NewStaticV4(s.accessKey, s.secretKey, s.token), Secure: s.secure, Region: s.region,
			Transport: screened{watchdog{c.pool, s.stall}}, MaxRetries: attempts,
		})
	}
	if c.api, err = core(1); err == nil {
		c.lister, err = core(s.attempts)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: S3 endpoint %s: %w", fs.ErrInvalid, s.host, err)
	}
	return c, nil
}

// retry repeats a request while its failure may pass, and classifies the last one.
func (c *client) retry(ctx context.Context, request func() error) error {
	backoff := firstBackoff
	for attempt := 1; ; attempt++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := request()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case !transient(err):
			return c.classify(err)
		case attempt == c.attempts:
			return fmt.Errorf("%w (attempts: %d)", c.classify(err), attempt)
		}
		select {
		case <-ctx.Done():
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		}
		backoff = min(2*backoff, lastBackoff)
	}
}

// retryUntil is retry for a request whose repetition fails with one of codes if an
// earlier attempt took effect, and only its answer was lost.
func (c *client) retryUntil(ctx context.Context, request func() error, codes ...string) error {
	repeated := false
	return c.retry(ctx, func() error {
		err := request()
		if repeated && slices.Contains(codes, minio.ToErrorResponse(err).Code) {
			return nil
		}
		repeated = true
		return err
	})
}
