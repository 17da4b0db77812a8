package mesh_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

const mcpRoutes = `
  routes:
    - {match: POST /mcp, when: {body.method: tools/call, body.params.name: quote}, scope: quotes.read, VALUES: {tool: body.params.name}}
    - match: POST /mcp
      when: {body.method: tools/call, body.params.name: buy}
      scope: trade.stocks
      VALUES: {tool: body.params.name, quantity: body.params.arguments.quantity}
    - match: POST /mcp
      when: {body.method: [server/discover, initialize, ping, tools/list, notifications/initialized, notifications/cancelled, null]}
      scope: mcp
    - {match: GET /mcp, scope: mcp}
    - {match: DELETE /mcp, scope: mcp}
`

type withHeader struct{ name, value string }

func (h withHeader) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set(h.name, h.value)
	return http.DefaultTransport.RoundTrip(r)
}

func TestMCPWithTheOfficialSDK(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartTTS("tts", strings.Replace(rig.TTS, "admin", "mcp, quotes.read", 1)).Ready()
	w.Gate("gateway", `
edge:
  listen: {{at "edge"}}
  resourceMetadata: {resource: "http://{{at "public"}}/mcp", authorizationServers: ["{{.Login.URL}}"]}`+strings.ReplaceAll(mcpRoutes, "VALUES", "tctx"), "tools")

	type order struct {
		Quantity int `json:"quantity"`
	}
	var bought atomic.Int64
	server := mcp.NewServer(&mcp.Implementation{Name: "shop"}, nil)
	for name, effect := range map[string]int{"quote": 0, "buy": 1, "sell": -1} {
		mcp.AddTool(server, &mcp.Tool{Name: name}, func(_ context.Context, _ *mcp.CallToolRequest, in order) (*mcp.CallToolResult, order, error) {
			bought.Add(int64(effect * in.Quantity))
			return nil, in, nil
		})
	}
	w.Service("tools", "\ninbound:\n  listen: {{at \"inbound\"}}\n  policy: {path: "+rig.Path("policy/examples/mcp")+"}"+strings.ReplaceAll(mcpRoutes, "VALUES", "bind"),
		sandbox.Wiring{}, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil))
	edge := w.Public("gateway")

	call := func(scope, tool string, quantity int) error {
		session, err := mcp.NewClient(&mcp.Implementation{Name: "agent"}, nil).Connect(t.Context(), &mcp.StreamableClientTransport{
			Endpoint:   edge.URL + "/mcp",
			HTTPClient: &http.Client{Transport: withHeader{"Authorization", "Bearer " + w.AccessToken("user-1", "web", scope)}},
		}, nil)
		rig.Check(t, err)
		defer session.Close()
		_, err = session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool, Arguments: order{quantity}})
		return err
	}
	rig.Check(t, call("mcp quotes.read", "quote", 1))
	rig.Check(t, call("mcp trade.stocks", "buy", 7))
	for why, err := range map[string]error{
		"a tool outside the scope": call("mcp quotes.read", "buy", 1),
		"a tool with no route":     call("mcp trade.stocks", "sell", 1),
		"more than the policy has": call("mcp trade.stocks", "buy", 101),
	} {
		if !strings.Contains(fmt.Sprint(err), "Forbidden") {
			t.Errorf("%s: got %v, want it forbidden", why, err)
		}
	}

	reader := rig.Bearer(w.AccessToken("user-1", "web", "mcp quotes.read"))
	const quote, buy = `{"method": "tools/call", "params": {"name": "quote"}}`, `{"method": "tools/call", "params": {"name": "buy"}}`
	for _, smuggled := range []string{
		"[" + quote + "," + buy + "]",
		`{"method": "tools/list", "Method": "tools/call", "params": {"name": "buy"}}`,
		`{"method": "tools/call", "params": {"name": "quote", "name": "buy"}}`,
	} {
		edge.Call("POST /mcp", smuggled, reader).Refused(t, 400, "value_ambiguous")
	}
	edge.Call("POST /mcp", quote+buy, reader).Refused(t, 400, "body_unreadable")
	if bought.Load() != 7 {
		t.Errorf("the server bought %d, want only the 7 that were allowed", bought.Load())
	}

	challenges, err := oauthex.ParseWWWAuthenticate(edge.Call("POST /mcp", `{"method": "initialize"}`).Header.Values("WWW-Authenticate"))
	rig.Check(t, err)
	metadata, err := oauthex.GetProtectedResourceMetadata(t.Context(), challenges[0].Params["resource_metadata"], edge.URL+"/mcp", edge.Client)
	rig.Check(t, err)
	if metadata.AuthorizationServers[0] != w.Login.URL {
		t.Errorf("the SDK found the authorization servers %v", metadata.AuthorizationServers)
	}
}
