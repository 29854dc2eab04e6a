package s3

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"syscall"

	"github.com/minio/minio-go/v7"
)

// maxReply bounds an answer that is not an object's data.
const maxReply = 32 << 20

// screened keeps from minio-go the replies that it would misread.
type screened struct{ next http.RoundTripper }

func (s screened) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := s.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	// Whoever stored the object chose this, and minio-go fails if it is no date.
	response.Header.Del("Expires")
	succeeded := response.StatusCode < http.StatusMultipleChoices
	if succeeded && r.Header.Get("Range") != "" {
		return response, nil
	}
	// A reply that breaks off is then a failed request, and is retried as one.
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	switch {
	case err != nil:
	case len(body) > maxReply:
		err = errors.New("the server's reply is longer than 32 MiB")
	case succeeded:
		err = checkSuccess(r, response.StatusCode, body)
	}
	if err != nil {
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, nil
}

// checkSuccess finds the error of a server that had sent its status already.
// minio-go looks for one only when it completes an upload. Elsewhere it takes any
// document for the result, and so for a listing with no more keys.
func checkSuccess(r *http.Request, status int, body []byte) error {
	switch root := rootElement(body); {
	case root == "Error":
		refusal := minio.ErrorResponse{StatusCode: status}
		if err := xml.Unmarshal(body, &refusal); err != nil {
			return err
		}
		return refusal
	case root != "ListBucketResult" && r.URL.Query().Has("list-type"):
		return fail(syscall.EIO, "%s answered with something other than a listing: is it an S3 server?", r.URL.Host)
	}
	return nil
}

// rootElement returns "" for what is not XML.
func rootElement(document []byte) string {
	for d := xml.NewDecoder(bytes.NewReader(document)); ; {
		token, err := d.RawToken()
		if err != nil {
			return ""
		}
		if start, ok := token.(xml.StartElement); ok {
			return start.Name.Local
		}
	}
}
