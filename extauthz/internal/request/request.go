// Package request reads what Envoy says of an HTTP request. Where services
// could read a part of it in different ways, it refuses to pick one.
// Which parts matter is left to the routes and the policy.
package request

import (
	"iter"
	"net"
	"net/netip"
	"strings"
	"sync"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"

	"github.com/txngate/txngate/exchange/reason"
)

// A Request is for one goroutine: it parses its path and body on first use.
type Request struct {
	attributes *authv3.AttributeContext
	http       *authv3.AttributeContext_HttpRequest
	bodyLimit  int

	rawPath, rawQuery string
	segments          []string
	body              *body
}

// New returns the request of a check. Its body may have bodyLimit bytes,
// before and after decompression, if anything reads it.
func New(attributes *authv3.AttributeContext, bodyLimit int) (*Request, error) {
	r := &Request{attributes: attributes, http: attributes.GetRequest().GetHttp(), bodyLimit: bodyLimit}
	if r.http == nil {
		return r, reason.RequestUnsupported.Because("the check has no HTTP request; use the HTTP filter, not the network one")
	}
	r.rawPath, r.rawQuery, _ = strings.Cut(r.http.GetPath(), "?")
	return r, nil
}

// Method returns the method as it was sent.
func (r *Request) Method() string { return r.http.GetMethod() }

// RawPath returns the undecoded path without the query. CONNECT has none.
func (r *Request) RawPath() string { return r.rawPath }

// Principal returns the name in the caller's mutual-TLS certificate, if any.
func (r *Request) Principal() string { return r.attributes.GetSource().GetPrincipal() }

// Host returns the host's name in one spelling, and its port or the scheme's.
func (r *Request) Host() (name, port string) {
	name, port = SplitHost(r.http.GetHost())
	switch {
	case port != "":
		return name, port
	case r.http.GetScheme() == "https":
		return name, "443"
	default:
		return name, "80"
	}
}

// SplitHost returns the name of an authority in one spelling, and its port if it has one.
func SplitHost(authority string) (name, port string) {
	if name = authority; strings.Contains(authority, ":") {
		var err error
		if name, port, err = net.SplitHostPort(authority); err != nil {
			name = strings.Trim(authority, "[]")
		}
	}
	return strings.TrimSuffix(strings.ToLower(name), "."), port
}

// Headers yields each header line, in whichever of its two forms Envoy sent them.
func (r *Request) Headers() iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for name, value := range r.http.GetHeaders() {
			if !yield(name, []byte(value)) {
				return
			}
		}
		for _, line := range r.http.GetHeaderMap().GetHeaders() {
			value := line.GetRawValue()
			if value == nil {
				value = []byte(line.GetValue())
			}
			if !yield(line.GetKey(), value) {
				return
			}
		}
	}
}

// Names yields the name of each header line.
func (r *Request) Names() iter.Seq[string] {
	return func(yield func(string) bool) {
		for name := range r.http.GetHeaders() {
			if !yield(name) {
				return
			}
		}
		for _, line := range r.http.GetHeaderMap().GetHeaders() {
			if !yield(line.GetKey()) {
				return
			}
		}
	}
}

// Header returns the lines of a lower-case name, joined as Envoy joins them.
func (r *Request) Header(name string) string {
	value, _ := r.header(name)
	return value
}

func (r *Request) header(name string) (value string, lines int) {
	if value, ok := r.http.GetHeaders()[name]; ok {
		return value, 1
	}
	for _, line := range r.http.GetHeaderMap().GetHeaders() {
		if line.GetKey() != name {
			continue
		}
		if lines++; lines > 1 {
			value += separator(name)
		}
		value += line.GetValue() + string(line.GetRawValue())
	}
	return value, lines
}

func separator(name string) string {
	if name == "cookie" {
		return "; "
	}
	return ","
}

// Alias reports whether some frameworks would take a header for the one with
// the given lower-case name, as they take Txn_Token for Txn-Token.
func Alias(header, name string) bool {
	if len(header) != len(name) || header == name {
		return false
	}
	for i := range len(name) {
		if h, n := header[i], name[i]; h != n && (!punctuation(h) || !punctuation(n)) {
			return false
		}
	}
	return true
}

func punctuation(c byte) bool { return strings.IndexByte("-_.!#$%&'*+^`|~", c) >= 0 }

// Token returns the one token in a header, or "" if there is none.
func (r *Request) Token(name string) (string, error) {
	token := r.Header(name)
	if strings.Contains(token, ",") {
		return "", reason.TokenRepeated.Because("more than one %s header", name)
	}
	return strings.TrimSpace(token), nil
}

// Bearer returns the token of the Authorization header, or "" if there is none.
func (r *Request) Bearer() (string, error) {
	credentials, err := r.Token("authorization")
	if err != nil && !strings.Contains(strings.ToLower(r.Header("authorization")), "bearer") {
		return "", nil // another scheme, whose commas are its own
	}
	if err != nil {
		return "", err
	}
	switch fields := strings.Fields(credentials); {
	case len(fields) > 0 && strings.EqualFold(fields[0], "DPoP"):
		return "", reason.TokenBound.Because("the scheme is DPoP")
	case len(fields) < 2 || !strings.EqualFold(fields[0], "Bearer"):
		return "", nil
	case len(fields) > 2:
		return "", reason.TokenMalformed.Because("the bearer token holds a space")
	default:
		return fields[1], nil
	}
}

// Preflight reports whether this is a browser's CORS preflight.
func (r *Request) Preflight() bool {
	return r.Method() == "OPTIONS" && r.Header("origin") != "" && r.Header("access-control-request-method") != "" && r.Bodiless()
}

// ClientIP returns the address from which the request reached the first of our
// own proxies, given how many of them stand before Envoy.
func (r *Request) ClientIP(trustedProxies int) (netip.Addr, bool) {
	peer := parseIP(r.attributes.GetSource().GetAddress().GetSocketAddress().GetAddress())
	if trustedProxies == 0 {
		return peer, peer.IsValid()
	}
	hops := strings.Split(r.Header("x-forwarded-for"), ",")
	// With use_remote_address, Envoy has added its peer or, for one on loopback, itself.
	if last := parseIP(hops[len(hops)-1]); last.IsValid() && len(hops) > trustedProxies && (last == peer || peer.IsLoopback() && ownAddresses()[last]) {
		hops = hops[:len(hops)-1]
	}
	if len(hops) < trustedProxies || hops[0] == "" && len(hops) == 1 { // it did not come through them all
		return peer, peer.IsValid()
	}
	client := parseIP(hops[len(hops)-trustedProxies])
	return client, client.IsValid()
}

var ownAddresses = sync.OnceValue(func() map[netip.Addr]bool {
	own := map[netip.Addr]bool{}
	addresses, _ := net.InterfaceAddrs() // without them, Envoy counts as one more proxy
	for _, address := range addresses {
		ip, _, _ := strings.Cut(address.String(), "/")
		own[parseIP(ip)] = true
	}
	return own
})

func parseIP(text string) netip.Addr {
	text = strings.TrimSpace(text)
	addr, err := netip.ParseAddr(text)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(text) // invalid if this fails too
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone("")
}
