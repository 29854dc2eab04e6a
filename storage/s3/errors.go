package s3

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"syscall"

	"github.com/minio/minio-go/v7"
)

// failure has a message of its own, and matches an errno.
type failure struct {
	errno   syscall.Errno
	code    string // S3's, if the server gave one
	message string
}

func (f *failure) Error() string { return f.message }

func (f *failure) Unwrap() error { return f.errno }

func (f *failure) Is(target error) bool { return target == fs.ErrInvalid && f.errno == syscall.EINVAL }

func fail(errno syscall.Errno, format string, args ...any) error {
	return &failure{errno: errno, message: fmt.Sprintf(format, args...)}
}

var errReplaced = fail(syscall.ESTALE, "another writer has replaced or removed the object since it was opened or synced: open it again")

var errNoETag = errors.New("the server's reply has no ETag")

func hasCode(err error, code string) bool {
	f, ok := errors.AsType[*failure](err)
	return ok && f.code == code
}

type meaning struct {
	errno syscall.Errno
	text  string
}

var codes = map[string]meaning{
	"NoSuchKey":                    {syscall.ENOENT, "no such object"},
	"NoSuchBucket":                 {syscall.ENOENT, "no such bucket"},
	"NoSuchUpload":                 {syscall.ESTALE, "the upload has been aborted or completed by someone else"},
	"BucketAlreadyExists":          {syscall.EEXIST, "the bucket exists"},
	"BucketAlreadyOwnedByYou":      {syscall.EEXIST, "the bucket exists"},
	"BucketNotEmpty":               {syscall.ENOTEMPTY, "the bucket is not empty"},
	"QuotaExceeded":                {syscall.EDQUOT, "quota exceeded"},
	"EntityTooLarge":               {syscall.EFBIG, "too large for the server"},
	"InvalidObjectState":           {syscall.EIO, "the object is archived: restore it first"},
	"AccessDenied":                 {syscall.EACCES, "access denied: check the credentials and the bucket's policy"},
	"PreconditionFailed":           {syscall.ESTALE, errReplaced.Error()},
	"ExpiredToken":                 {syscall.EACCES, "the session token has expired"},
	"RequestTimeTooSkewed":         {syscall.EACCES, "this machine's clock is too far from the server's"},
	"AuthorizationHeaderMalformed": {syscall.EINVAL, "the signature is not accepted: check AWS_REGION"},
	"MissingContentLength":         {syscall.ENOTSUP, "the server does not know this request"},
}

var statuses = map[int]meaning{
	http.StatusMovedPermanently:             {syscall.EINVAL, "the bucket is elsewhere: check AWS_REGION and AWS_ENDPOINT_URL"},
	http.StatusTemporaryRedirect:            {syscall.EINVAL, "the bucket is elsewhere: check AWS_REGION and AWS_ENDPOINT_URL"},
	http.StatusUnauthorized:                 {syscall.EACCES, "access denied: check the credentials"},
	http.StatusForbidden:                    {syscall.EACCES, "access denied: check the credentials and the bucket's policy"},
	http.StatusNotFound:                     {syscall.ENOENT, "not found"},
	http.StatusPreconditionFailed:           {syscall.ESTALE, errReplaced.Error()},
	http.StatusRequestedRangeNotSatisfiable: {syscall.ESTALE, errReplaced.Error()},
	http.StatusNotImplemented:               {syscall.ENOTSUP, "the server does not know this request"},
	http.StatusInsufficientStorage:          {syscall.ENOSPC, "the server has no space left"},
}

// classify turns an error of minio-go into one that has an errno.
func (c *client) classify(err error) error {
	if f, ok := errors.AsType[*failure](err); ok {
		return f // without the URL that net/http may have put around it
	}
	reply, ok := errors.AsType[minio.ErrorResponse](err)
	if !ok {
		if u, ok := errors.AsType[*url.Error](err); ok {
			err = u.Err
		}
		errno, _ := errors.AsType[syscall.Errno](err)
		return fail(cmp.Or(errno, syscall.EIO), "S3 server %s: %v", c.host, err)
	}
	m := cmp.Or(codes[reply.Code], statuses[reply.StatusCode], meaning{syscall.EIO, "the S3 server failed"})
	if reply.Code == "NoSuchKey" || reply.Code == "NoSuchBucket" {
		return &failure{m.errno, reply.Code, m.text}
	}
	said := reply.Code
	if reply.Message != "" && reply.Message != reply.Code {
		said += ": " + reply.Message
	}
	return &failure{m.errno, reply.Code, fmt.Sprintf("%s (HTTP %d, %.200q)", m.text, reply.StatusCode, said)}
}

// transient reports whether the same request may succeed later.
func transient(err error) bool {
	if _, ok := errors.AsType[*failure](err); ok {
		return false
	}
	if reply, ok := errors.AsType[minio.ErrorResponse](err); ok {
		switch reply.Code {
		case "InternalError", "SlowDown", "RequestTimeout", "BadDigest", "IncompleteBody", "ConditionalRequestConflict", "OperationAborted":
			return true
		}
		switch reply.StatusCode {
		case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusInternalServerError,
			http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
			return true
		}
		return false
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
		return false
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return !untrusted && !errors.Is(err, http.ErrSchemeMismatch)
}

// pathError gives err, if there is one, its operation and name.
func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: prefix + path, Err: err}
}
