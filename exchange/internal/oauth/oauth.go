// Package oauth has the wire vocabulary that the token service and its client
// share, and the one way in which another server's answer is read.
package oauth

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
)

// Grant types, and the type of a client assertion.
const (
	GrantTokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange"
	GrantJWTBearer     = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	AssertionJWT       = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
)

// TokenTypePrefix starts the URN of every token type.
const TokenTypePrefix = "urn:ietf:params:oauth:token-type:"

// FormType is the content type of a request to a token endpoint.
const FormType = "application/x-www-form-urlencoded"

// A Response is a token endpoint's answer (RFC 6749 §5, RFC 8693 §2.2).
type Response struct {
	AccessToken     string `json:"access_token,omitzero"`
	IssuedTokenType string `json:"issued_token_type,omitzero"`
	TokenType       string `json:"token_type,omitzero"`
	Error           string `json:"error,omitzero"`
	Description     string `json:"error_description,omitzero"`
	Reason          string `json:"reason,omitzero"` // our extension: a reason.Code
}

// maxResponse bounds a key set, a metadata document and any other answer.
const maxResponse = 1 << 20

// Do sends a request and reads the whole answer.
func Do(client *http.Client, req *http.Request) (status int, body []byte, err error) {
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = io.ReadAll(io.LimitReader(resp.Body, maxResponse+1))
	if len(body) > maxResponse {
		err = fmt.Errorf("the answer of %s is larger than %d bytes", req.URL.Host, maxResponse)
	}
	return resp.StatusCode, body, err
}

// SetBasicAuth sends a client's secret as RFC 6749 §2.3.1 asks: form-encoded
// first, so that an id may hold a colon.
func SetBasicAuth(header http.Header, clientID, secret string) {
	(&http.Request{Header: header}).SetBasicAuth(url.QueryEscape(clientID), url.QueryEscape(secret))
}
