package oauth

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
)

// maxResponse bounds a key set, a metadata document and any other answer.
const maxResponse = 1 << 20

// GetJSON fetches a document. Its errors never quote the answer.
func GetJSON[D any](ctx context.Context, client *http.Client, location string, document *D) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, location, http.NoBody)
	if err != nil {
		return err
	}
	req.Header.Set("Accept", "application/json, application/jwk-set+json")
	status, body, err := do(client, req)
	switch {
	case err != nil:
		return err
	case status != http.StatusOK:
		return fmt.Errorf("%s answered %d", location, status)
	case json.Unmarshal(body, document) != nil:
		return fmt.Errorf("%s did not answer with the JSON expected", location)
	}
	return nil
}

// PostForm sends a form with further headers, and returns the answer whatever its status.
func PostForm(ctx context.Context, client *http.Client, location string, form url.Values, header http.Header) (status int, body []byte, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, location, strings.NewReader(form.Encode()))
	if err != nil {
		return 0, nil, err
	}
	// The empty Idempotency-Key is not sent. It lets net/http move to a new
	// connection when an idle one turns out to be dead.
	req.Header = http.Header{"Content-Type": {FormType}, "Accept": {"application/json"}, "Idempotency-Key": nil}
	maps.Copy(req.Header, header)
	return do(client, req)
}

func do(client *http.Client, req *http.Request) (status int, body []byte, err error) {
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
