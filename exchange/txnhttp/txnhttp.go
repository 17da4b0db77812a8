// Package txnhttp carries the Txn-Token header through a Go service, from the
// request that it serves to the requests that it makes.
//
// It verifies nothing: that is the inbound sidecar's work. It depends on the
// standard library alone.
package txnhttp

import (
	"context"
	"net/http"
	"slices"
	"strings"
)

const header = "Txn-Token"

type tokenKey struct{}

// A sealed token is a function, so that printing a context does not print it.
type sealed func() string

// Middleware moves the request's Txn-Token from its headers into its context,
// where [Transport] finds it and code that logs headers does not.
func Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if tokens := r.Header.Values(header); len(tokens) == 1 {
			r = r.Clone(context.WithValue(r.Context(), tokenKey{}, sealed(func() string { return tokens[0] })))
			r.Header.Del(header)
		}
		next.ServeHTTP(w, r)
	})
}

// A Transport adds the Txn-Token of a request's context to the request.
type Transport struct {
	// Hosts are those that get the token: names, or patterns such as
	// "*.shop.example". With none, no host gets it. The choice is made here too
	// because a sidecar cannot strip a token from TLS that the service starts.
	Hosts []string
	// Base sends the requests: [http.DefaultTransport] if nil.
	Base http.RoundTripper
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	if token, ok := r.Context().Value(tokenKey{}).(sealed); ok && t.trusts(r.URL.Hostname()) {
		r = r.Clone(r.Context())
		if r.Header == nil {
			r.Header = http.Header{}
		}
		r.Header.Set(header, token())
	}
	if t.Base == nil {
		return http.DefaultTransport.RoundTrip(r)
	}
	return t.Base.RoundTrip(r)
}

func (t *Transport) trusts(host string) bool {
	host = strings.ToLower(host)
	return slices.ContainsFunc(t.Hosts, func(pattern string) bool {
		pattern = strings.ToLower(pattern)
		return host == pattern || strings.HasPrefix(pattern, "*.") && strings.HasSuffix(host, pattern[1:])
	})
}
