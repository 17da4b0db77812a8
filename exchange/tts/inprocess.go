package tts

import (
	"bytes"
	"io"
	"net/http"
)

// RoundTrip answers a request without the network, for a client in the same
// process. That client authenticates like any other, but has no certificate.
func (s *Service) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body != nil {
		defer r.Body.Close()
	}
	w := &recorder{Response: http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Request: r}}
	s.ServeHTTP(w, r)
	w.Body = io.NopCloser(&w.body)
	return &w.Response, nil
}

type recorder struct {
	http.Response
	body bytes.Buffer
}

func (r *recorder) Header() http.Header         { return r.Response.Header }
func (r *recorder) WriteHeader(status int)      { r.StatusCode = status }
func (r *recorder) Write(p []byte) (int, error) { return r.body.Write(p) }
