package request_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"strings"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/extauthz/internal/request"
)

// sized returns a request whose JSON body may be as large as by default.
func sized(body, encoding string) *request.Request {
	r, _ := request.New(&authv3.AttributeContext{Request: &authv3.AttributeContext_Request{Http: &authv3.AttributeContext_HttpRequest{
		Method: "POST", Path: "/", RawBody: []byte(body), Headers: map[string]string{"content-type": jsonType, "content-encoding": encoding},
	}}}, 1<<20)
	return r
}

func TestBodiesShareABudget(t *testing.T) {
	const limit = 100 << 10
	var budget request.Budget
	// read holds a body of that many KiB and, if that is allowed, reads a value of it.
	read := func(kib int, encoding string, want error) *request.Request {
		t.Helper()
		body := []byte(`{"a": 1}` + strings.Repeat(" ", kib<<10-8))
		if encoding == "gzip" {
			var compressed bytes.Buffer
			w := gzip.NewWriter(&compressed)
			_, _ = w.Write(body) // a buffer takes everything
			_ = w.Close()
			body = compressed.Bytes()
		}
		r := sized(string(body), encoding)
		err := r.Hold(&budget, limit)
		if err == nil {
			_, err = r.BodyValue([]string{"a"})
		}
		if !errors.Is(err, want) {
			t.Errorf("%d KiB %s: got %v, want %v", kib, encoding, err, want)
		}
		return r
	}

	first := read(60, "", nil)
	read(41, "", reason.Overloaded).Release()
	read(41, "gzip", reason.Overloaded).Release()
	second := read(40, "gzip", nil)
	read(17, "", reason.Overloaded).Release()
	read(16, "", nil).Release() // ordinary traffic passes a full budget
	first.Release()
	first.Release()
	read(61, "", reason.Overloaded).Release()
	read(60, "", nil).Release()
	second.Release()

	alone := read(500, "gzip", nil) // or a body within limits.bodyBytes could never pass
	read(17, "", reason.Overloaded).Release()
	alone.Release()
}
