package mesh_test

import (
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
)

const ordinaryRoutes = `
    - {match: /public/, public: true}
    - {match: /admin/, scope: admin}
    - {match: "GET /files/{name}", scope: trade.stocks, VALUES: {name: path.name, page: "query.page?"}}
    - {match: /orders/optional/x, scope: trade.stocks, VALUES: {all: "body.all?"}}
    - {match: PUT /orders/blob, scope: trade.stocks}
    - {match: POST /unbuffered, scope: trade.stocks, VALUES: {quantity: body.quantity}}
  allowPreflight: true
`

const bodyPolicy = `package txngate
allow := {"allowed": true, "headers": {"x-body": json.marshal(input.parsed_body), "x-tctx": json.marshal(object.get(input.token, "tctx", {}))}}
`

// TestOrdinaryInputs runs with each of the forms in which Envoy can send a request.
func TestOrdinaryInputs(t *testing.T) {
	t.Parallel()
	for name, edits := range map[string][]string{
		"as shipped": nil,
		"with Envoy's defaults": {
			"normalize_path: true", "normalize_path: false", "merge_slashes: true", "merge_slashes: false",
			"encode_raw_headers: true", "encode_raw_headers: false",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := rig.New(t)
			w.StartTTS("tts", rig.TTS).Ready()
			shop := w.Shop(rig.Gateway+strings.ReplaceAll(ordinaryRoutes, "VALUES", "tctx"),
				rig.Orders+strings.ReplaceAll(ordinaryRoutes, "VALUES", "bind")+"  policy: {path: "+w.Write("body.rego", bodyPolicy)+"}\n", edits...)
			t.Run("credentials", func(t *testing.T) { testCredentials(t, w, shop) })
			t.Run("paths", func(t *testing.T) { testPaths(t, w, shop) })
			t.Run("bodies", func(t *testing.T) { testBodies(t, w, shop) })
			t.Run("protocols", func(t *testing.T) { testProtocols(t, w, shop) })
		})
	}
}

func testCredentials(t *testing.T, w *rig.World, shop rig.Shop) { //nolint:thelper // a subtest
	token := w.AccessToken("user-1", "web", "trade.stocks")
	shop.Edge.Order("authorization: bearer " + token).Allowed(t)
	shop.Edge.Order("Authorization: Bearer    " + token).Allowed(t)
	shop.Edge.Order(w.User(), w.User()).Refused(t, 401, "token_repeated")
	shop.Edge.Order("Authorization: DPoP "+token).Refused(t, 401, "token_bound")
	shop.Edge.Call("POST /orders/MSFT", `{"quantity": "`+token+`"}`, rig.Bearer(token)).Refused(t, 400, "context_holds_token")

	own := w.Mint(txnType, w.OrderClaims(nil))
	smuggled := []string{w.User(), rig.Txn(own), "Txn_Token: " + own, "Txn.Token: " + own, "Txn_JAG: " + own}
	for _, reply := range []rig.Reply{shop.Edge.Order(smuggled...), shop.Edge.Call("GET /public/page", "", smuggled...)} {
		if seen := reply.Allowed(t); strings.Contains(reply.Body, own) || seen.Header.Get("Authorization") != "" {
			t.Errorf("a client's own token reached %s", seen.URI)
		}
	}

	preflight := []string{"Origin: https://app.example", "Access-Control-Request-Method: POST"}
	shop.Edge.Call("OPTIONS /admin/x", "", preflight...).Allowed(t)
	shop.Edge.Call("OPTIONS /admin/x", "").Refused(t, 401, "token_missing")
	shop.Edge.Call("GET /admin/x", "", preflight...).Refused(t, 401, "token_missing")

	padding := "X-Padding: " + strings.Repeat("x", 60<<10-len(token)-500)
	shop.Edge.Order(w.User(), padding).Refused(t, 431, "headers_too_large")
}

func testPaths(t *testing.T, w *rig.World, shop rig.Shop) { //nolint:thelper // a subtest
	for _, path := range []string{
		"//admin/x", "/public/../admin/x", "/public/%2e%2e/admin/x", "/public/..;x/admin/x", "/public/..%2Fadmin/x",
		`/public/..\admin/x`, "/public/%252e%252e/admin/x", "/public/%00",
	} {
		if reply := shop.Edge.Raw("GET " + path); reply.Status != 400 && reply.Reason != "token_missing" {
			t.Errorf("%s: got %d %s, want it refused or taken as /admin/x", path, reply.Status, reply.Reason)
		}
	}
	for path, tctx := range map[string]string{
		"/files/a%2Fb": `{"name": "a/b"}`, "/files/j%C3%BCrgen": `{"name": "jürgen"}`, "/files/a+b@example.com": `{"name": "a+b@example.com"}`,
		"/files/100%2541": `{"name": "100%41"}`, "/files/x?q=%0A&a=1;b=2&flag&p=100%&page=2": `{"name": "x", "page": "2"}`,
	} {
		rig.HasClaims(t, shop.Edge.Raw("GET "+path, w.User()).Allowed(t).Token(), `{"tctx": `+tctx+`}`)
	}
	for _, query := range []string{"page=1&page=2", "page=100%", "a=1;page=2", "Page=2"} {
		shop.Edge.Raw("GET /files/x?"+query, w.User()).Refused(t, 400, "value_ambiguous")
	}
}

func testBodies(t *testing.T, w *rig.World, shop rig.Shop) { //nolint:thelper // a subtest
	order := func(body string, headers ...string) rig.Reply {
		return shop.Edge.Call("POST /orders/MSFT", body, append(headers, w.User())...)
	}
	const five = `{"quantity": 5}`
	for _, contentType := range []string{"application/json; charset=UTF-8", "Application/JSON", "application/merge-patch+json"} {
		order(five, "Content-Type: "+contentType).Allowed(t)
	}
	order("\uFEFF" + five).Allowed(t)
	order(gzipped(t, five), "Content-Encoding: gzip").Allowed(t)
	order("quantity=5", "Content-Type: application/x-www-form-urlencoded").Allowed(t)
	for _, number := range []string{"9007199254740993", "19.99", "0.10000000000000000001"} {
		seen := order(`{"quantity": ` + number + `}`).Allowed(t)
		if !strings.Contains(seen.Header.Get("X-Body"), number) || !strings.Contains(seen.Header.Get("X-Tctx"), number) {
			t.Errorf("Rego saw %s and %s, want %s in both", seen.Header.Get("X-Body"), seen.Header.Get("X-Tctx"), number)
		}
	}
	token := order(`{"quantity": 9007199254740993}`).Allowed(t).Token()
	shop.Hop.Call("POST /orders/MSFT", `{"quantity": 9007199254740992}`, rig.Txn(token)).Refused(t, 403, "tctx_mismatch")

	for _, body := range []string{"{not JSON", "\x00\xff\xfe"} {
		if seen := shop.Edge.Call("PUT /orders/blob", body, w.User()).Allowed(t); seen.Header.Get("X-Body") != "null" || string(seen.Body) != body {
			t.Errorf("%q: parsed_body is %s, and the service got %q", body, seen.Header.Get("X-Body"), seen.Body)
		}
		order(body).Refused(t, 400, "body_unreadable")
	}
	order(`{"quantity": 1, "quantity": 900}`).Refused(t, 400, "value_ambiguous")
	order(`{"quantity": 1, "Quantity": 900}`).Refused(t, 400, "value_ambiguous")
	order("{\"quantity\": \"B\xffY\"}").Refused(t, 400, "body_unreadable")
	shop.Edge.Call("PUT /orders/blob", `{"role": "admin"} and more`, w.User()).Refused(t, 400, "body_unreadable") // the policy reads it
	shop.Edge.Call("PUT /orders/blob", `{"role": "admin", "x": NaN}`, w.User()).Refused(t, 400, "body_unreadable")
	shop.Edge.Call("GET /files/x?page=1", "", w.User(), "Content-Type: application/x-www-form-urlencoded").Allowed(t)
	shop.Edge.Raw("POST /orders/optional/x", w.User()).Allowed(t)
	chunked := shop.Edge.Raw("GET /orders/optional/x", w.User(), "Content-Type: application/json", "Transfer-Encoding: chunked", "", "9", `{"all":1}`, "0")
	rig.HasClaims(t, chunked.Allowed(t).Token(), `{"tctx": {"all": 1}}`)
	order(`{}`).Refused(t, 400, "value_missing")
	order(`{"quantity": "`+strings.Repeat("x", 9000)+`"}`).Refused(t, 413, "context_too_large")
	order(gzipped(t, strings.Repeat(" ", 2<<20)+five), "Content-Encoding: gzip").Refused(t, 413, "body_too_large")

	shop.Edge.Call("POST /unbuffered", five, w.User(), "X-Envoy-Auth-Partial-Body: false").Refused(t, 400, "body_unavailable")
	if d := rig.Decision(t, shop.Gateway, "body_unavailable"); !strings.Contains(d.Cause, "with_request_body") {
		t.Errorf("the cause %q does not name Envoy's setting", d.Cause)
	}
}

func testProtocols(t *testing.T, w *rig.World, shop rig.Shop) { //nolint:thelper // a subtest
	upgrade := []string{"Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13", "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA=="}
	shop.Edge.Raw("GET /files/socket", upgrade...).Refused(t, 401, "token_missing")
	if reply := shop.Edge.Raw("CONNECT api.shop.example:443"); reply.Status < http.StatusBadRequest {
		t.Errorf("CONNECT got %d", reply.Status)
	}
	conn, err := grpc.NewClient(w.At("gateway", "public"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	rig.Check(t, err)
	defer conn.Close()
	if _, err := healthv1.NewHealthClient(conn).Check(t.Context(), nil); status.Code(err) != codes.PermissionDenied {
		t.Errorf("a gRPC call with no route got %v", err)
	}
}

func TestBodyThatEnvoyCutShort(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", rig.TTS).Ready()
	shop := w.Shop(rig.Gateway, rig.Orders, "max_request_bytes: 1048576, allow_partial_message: false", "max_request_bytes: 10, allow_partial_message: true")
	const form = "Content-Type: application/x-www-form-urlencoded"
	shop.Edge.Call("POST /orders/MSFT", "quantity=5", form, w.User()).Allowed(t)
	shop.Edge.Call("POST /orders/MSFT", "quantity=500", form, w.User()).Refused(t, 400, "body_unavailable")
}
