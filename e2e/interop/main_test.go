// Package interop_test runs txngate against other projects' real software.
package interop_test

import (
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

func TestMain(m *testing.M) { rig.Main(m) }

func postForm(e rig.Endpoint, path string, form url.Values) rig.Reply {
	return e.Call("POST "+path, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
}

func decode[T any](t *testing.T, reply rig.Reply) (value T) {
	t.Helper()
	if reply.Status/100 != 2 {
		t.Fatalf("got %d %.600s", reply.Status, reply.Body)
	}
	rig.Check(t, json.Unmarshal([]byte(reply.Body), &value, json.MatchCaseInsensitiveNames(true)))
	return value
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	return string(data)
}

func port(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

func TestPyJWTBothWays(t *testing.T) {
	for _, algorithm := range []string{"ES256", "EdDSA", "RS256", "PS256"} {
		t.Run(algorithm, func(t *testing.T) {
			w := rig.New(t)
			python := func(args ...string) string {
				return strings.TrimSpace(rig.Run(t, "env", append([]string{
					"PYTHONPATH=" + rig.Tool(t, "PYJWT_PATH"), "SSL_CERT_FILE=" + w.CA.File, "no_proxy=127.0.0.1", rig.Tool(t, "PYTHON"), "testdata/peer.py",
				}, args...)...))
			}
			theirKeys := filepath.Join(w.Dir, "theirs.json")
			theirs := strings.Fields(python("sign", algorithm, theirKeys))

			w.Keys = filepath.Join(w.Dir, algorithm)
			rig.Run(t, rig.Txngate, "keys", "generate", w.Keys, "--alg", algorithm)
			w.StartTTS("tts", rig.TTS+"accessTokenIssuers: [{issuer: pyjwt, audiences: [api], jwksFile: "+theirKeys+"}]").Ready()
			ours := w.Shop(rig.Gateway, rig.Orders).Edge.Order(rig.Bearer(theirs[0])).Allowed(t).Token()
			if got := python("verify", algorithm, w.Issuer+"/.well-known/jwks.json", w.Write("ours.jwt", ours)); got != "txntoken+jwt python-user 5" {
				t.Errorf("PyJWT read %q", got)
			}

			w.Service("trusting", "tts: {jwksFile: "+theirKeys+"}"+rig.Orders, sandbox.Wiring{}, rig.Echo)
			w.Mesh("peer", "trusting").Order(rig.Txn(theirs[1])).Allowed(t)
			w.Mesh("peer", "trusting").Order(rig.Txn(ours)).Refused(t, 401, "token_signature")
		})
	}
}

func TestExamplesPassUnderStockOPA(t *testing.T) {
	for _, example := range []string{"trading", "agents", "mcp", "issuance"} {
		if out := rig.Run(t, rig.Tool(t, "OPA_BIN"), "test", rig.Path("policy/library"), rig.Path("policy/examples/"+example)); !strings.HasPrefix(out, "PASS") {
			t.Errorf("%s: %s", example, out)
		}
	}
}
