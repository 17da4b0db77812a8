package mesh_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
	"github.com/txngate/txngate/exchange/keys"
)

// An agent is a SPIFFE Workload API that hands out whichever SVID it is given.
type agent struct {
	workload.UnimplementedSpiffeWorkloadAPIServer
	world *rig.World
	svids chan *workload.X509SVID
}

func (a *agent) FetchX509SVID(_ *workload.X509SVIDRequest, stream grpc.ServerStreamingServer[workload.X509SVIDResponse]) error {
	for {
		select {
		case <-stream.Context().Done():
			return nil
		case svid := <-a.svids:
			if err := stream.Send(&workload.X509SVIDResponse{Svids: []*workload.X509SVID{svid}}); err != nil {
				return err
			}
		}
	}
}

func (a *agent) issue(name string) {
	id := "spiffe://shop.example/" + name
	certificate := a.world.CA.Issue("svids/"+name, id)
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	rig.Check(a.world.T, err)
	roots, err := os.ReadFile(a.world.CA.File)
	rig.Check(a.world.T, err)
	root, _ := pem.Decode(roots)
	a.svids <- &workload.X509SVID{SpiffeId: id, X509Svid: certificate.Leaf.Raw, X509SvidKey: key, Bundle: root.Bytes}
}

func startAgent(w *rig.World, name string) (*agent, string) {
	a, server := &agent{world: w, svids: make(chan *workload.X509SVID, 4)}, grpc.NewServer()
	workload.RegisterSpiffeWorkloadAPIServer(server, a)
	listener, err := new(net.ListenConfig).Listen(w.T.Context(), "tcp", w.Address("agent of "+name))
	rig.Check(w.T, err)
	go server.Serve(listener) //nolint:errcheck // it ends when it is stopped
	w.T.Cleanup(server.Stop)
	a.issue(name)
	return a, "tcp://" + listener.Addr().String()
}

func TestSPIFFEOnBothSides(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	_, ttsSocket := startAgent(w, "tts")
	w.StartTTS("tts", `
tls: {spiffeSocket: "`+ttsSocket+`"}
workloads: [{id: gateway, identity: {spiffeID: "spiffe://shop.example/renewed"}, subjectTokens: [access_token], scopes: [trade.stocks]}]
`).Ready()
	edgeAgent, socket := startAgent(w, "gateway")
	config := func(server, socket string) string {
		return `tts: {url: "{{.Issuer}}", spiffeID: "spiffe://shop.example/` + server + `", credential: {spiffeSocket: "` + socket + `"}}` + rig.Gateway
	}
	shop := w.Shop(config("tts", socket), rig.Orders)
	shop.Edge.Order(w.User()).Refused(t, 503, "tts_refused")
	edgeAgent.issue("renewed")
	rig.Eventually(t, "the new SVID is used", func() bool { return shop.Edge.Order(w.User()).Status == 200 })

	shop.Gateway.Kill()
	_, socket = startAgent(w, "renewed")
	w.StartSidecar("gateway", config("impostor", socket)).Ready()
	rig.Eventually(t, "a server with another identity is refused", func() bool { return shop.Edge.Order(w.User()).Reason == "tts_unavailable" })
}

func TestTheEdgeTrustsOnlyItsTTS(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	tts := w.StartTTS("tts", rig.TTS).Ready()
	w.Gate("gateway", `tts: {url: "{{.Issuer}}", credential: {tokenFile: token}}`+rig.Gateway, "orders") // with the system's roots
	w.Public("gateway").Order(w.User()).Refused(t, 503, "tts_unavailable")
	byAnotherName := strings.Replace(w.Issuer, "127.0.0.1", "localhost", 1) + "/token"
	w.Gate("misled", `tts: {tokenEndpoint: "`+byAnotherName+`", caFile: ca.crt, credential: {tokenFile: token}}`+rig.Gateway, "orders")
	w.Public("misled").Order(w.User()).Refused(t, 503, "tts_unavailable")
	if n := rig.Metric(tts, "txngate_tts_requests_total"); n != 0 {
		t.Errorf("a server that was not authenticated got %v requests", n)
	}
}

func TestCheckListenerAdmitsOnlyItsGateway(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.StartSidecar("gateway", rig.Gateway+`  tls: {certFile: tls.crt, keyFile: tls.key, clientCAFile: ca.crt, clients: ["spiffe://shop.example/envoy"]}`).Ready()
	as := func(certificates ...tls.Certificate) credentials.TransportCredentials {
		return credentials.NewTLS(&tls.Config{RootCAs: w.CA.Roots, Certificates: certificates, MinVersion: tls.VersionTLS12})
	}
	serving := func(creds credentials.TransportCredentials) bool {
		conn, err := grpc.NewClient(w.At("gateway", "edge"), grpc.WithTransportCredentials(creds))
		rig.Check(t, err)
		defer conn.Close()
		health, _ := healthv1.NewHealthClient(conn).Check(t.Context(), nil)
		return health.GetStatus() == healthv1.HealthCheckResponse_SERVING
	}
	gateway := as(*w.CA.Issue("envoy", "spiffe://shop.example/envoy"))
	rig.Eventually(t, "the gateway is served", func() bool { return serving(gateway) })
	if serving(as(*w.CA.Issue("pod", "spiffe://shop.example/pod"))) || serving(as()) || serving(insecure.NewCredentials()) {
		t.Error("another client was served")
	}
}

// TestAnotherVendorsTTS has no metadata, RS256, a list as aud and the dialect of draft -06.
func TestAnotherVendorsTTS(t *testing.T) {
	t.Parallel()
	w := rig.New(t)
	w.Keys = filepath.Join(w.Dir, "vendor-keys")
	rig.Check(t, keys.Generate(w.Keys, "RS256"))
	w.StartTTS("tts", rig.TTS).Ready() // only to publish them
	token := w.Mint(txnType, sandbox.Claims{
		"aud": []string{"shop.example"}, "iat": time.Now().Unix(), "exp": time.Now().Unix() + 600, "txn": "t", "sub": "user-1", "purp": "trade.stocks",
		"rctx": sandbox.Claims{"req_wl": []string{"gateway"}}, "tctx": sandbox.Claims{"ticker": "MSFT", "quantity": 5},
	})
	w.Serve("vendor", nil, http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		_, secret, _ := r.BasicAuth()
		if _, err := base64.RawURLEncoding.DecodeString(r.PostFormValue("request_details")); err != nil || secret != "s" || r.PostFormValue("subject_token") != rig.Opaque+"good" {
			http.Error(out, `{"error": "invalid_grant", "error_description": "`+r.PostFormValue("subject_token")+`"}`, http.StatusBadRequest)
			return
		}
		fmt.Fprintf(out, `{"access_token": %q, "issued_token_type": "urn:ietf:params:oauth:token-type:txn-token"}`, token)
	}))
	vendor := `tts: {tokenEndpoint: "http://` + w.Address("vendor") + `", jwksURI: "{{.Issuer}}/.well-known/jwks.json", caFile: ca.crt, dialect: draft-06,
  credential: {clientID: edge, secretFile: ` + w.Write("secret", "s") + `}}`
	edge := w.Shop(vendor+rig.Gateway, vendor+rig.Orders).Edge
	edge.Order(rig.Bearer(rig.Opaque + "good")).Allowed(t)
	edge.Order(rig.Bearer(rig.Opaque+"bad")).Refused(t, 401, "token_rejected")
}
