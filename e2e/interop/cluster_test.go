package interop_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

const admin = "Authorization: Bearer admin-for-tests"

// A cluster is a real API server with its etcd, and nothing else.
type cluster struct {
	*rig.World
	api rig.Endpoint
}

func startCluster(t *testing.T) cluster {
	t.Helper()
	w := rig.New(t)
	bin, dir := rig.Tool(t, "KUBERNETES_BIN"), filepath.Join(w.Dir, "api")
	w.CA.Issue("api")
	c := cluster{w, rig.Endpoint{Client: w.Client(), URL: "https://" + w.Address("api")}}
	etcd, peer := "http://"+w.Address("etcd"), "http://"+w.Address("etcd-peer")
	w.Start("etcd", exec.CommandContext(t.Context(), bin+"/etcd", "--data-dir", w.Dir+"/etcd", "--unsafe-no-fsync", "--log-level", "error",
		"--listen-client-urls", etcd, "--advertise-client-urls", etcd,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "default="+peer)).Await(sandbox.Listens(w.Address("etcd")))
	w.Start("api", exec.CommandContext(t.Context(), bin+"/kube-apiserver", "--etcd-servers", etcd,
		"--bind-address", "127.0.0.1", "--advertise-address", "127.0.0.1", "--secure-port", port(w.Address("api")), "--endpoint-reconciler-type", "none",
		"--tls-cert-file", dir+"/tls.crt", "--tls-private-key-file", dir+"/tls.key", "--service-cluster-ip-range", "10.0.0.0/24",
		"--service-account-issuer", c.api.URL, "--service-account-key-file", dir+"/tls.crt", "--service-account-signing-key-file", dir+"/tls.key",
		"--authorization-mode", "RBAC", "--token-auth-file", w.Write("api/users", "admin-for-tests,admin,1,system:masters\n"),
	)).Await(sandbox.Answers(c.api.Client, c.api.URL+"/readyz"))

	c.apply("", `{apiVersion: v1, kind: Namespace, metadata: {name: shop, labels: {pod-security.kubernetes.io/enforce: restricted}}}`)
	for _, name := range []string{"istio-system", "envoy-gateway-system"} {
		c.apply("", `{apiVersion: v1, kind: Namespace, metadata: {name: `+name+`}}`)
	}
	return c
}

// apply creates or updates each object of a manifest, with strict field validation.
func (c cluster) apply(namespace, manifest string) {
	c.T.Helper()
	for _, o := range rig.Objects(c.T, manifest) {
		decode[struct{}](c.T, c.api.Call("PATCH "+c.path(namespace, o)+"?fieldManager=test&fieldValidation=Strict", string(o.YAML), admin, "Content-Type: application/apply-patch+yaml"))
	}
}

func (c cluster) path(namespace string, o rig.Object) (path string) {
	c.T.Helper()
	group := "/apis/" + o.APIVersion
	if o.APIVersion == "v1" {
		group = "/api/v1"
	}
	rig.Eventually(c.T, "the API server knows "+o.Kind, func() bool {
		var known metav1.APIResourceList
		_ = json.Unmarshal([]byte(c.api.Call("GET "+group, "", admin).Body), &known) // not until its CRD is established
		for _, r := range known.APIResources {
			if r.Kind == o.Kind && !strings.Contains(r.Name, "/") {
				if path = group + "/" + r.Name + "/" + o.Name; r.Namespaced {
					path = group + "/namespaces/" + namespace + "/" + r.Name + "/" + o.Name
				}
			}
		}
		return path != ""
	})
	return path
}

// token asks for a service account's token, as the kubelet does for a projected volume.
func (c cluster) token(account string, audiences ...string) string {
	c.T.Helper()
	list, err := json.Marshal(audiences)
	rig.Check(c.T, err)
	request := fmt.Sprintf(`{"spec": {"audiences": %s}}`, list)
	return decode[struct{ Status struct{ Token string } }](c.T, c.api.Call("POST /api/v1/namespaces/shop/serviceaccounts/"+account+"/token", request, admin)).Status.Token
}

func TestServiceAccountAuthenticatesTheEdge(t *testing.T) {
	c := startCluster(t)
	for _, account := range []string{"tts", "gateway", "other"} {
		c.apply("shop", `{apiVersion: v1, kind: ServiceAccount, metadata: {name: `+account+`}}`)
	}
	tts := c.StartTTS("tts", `
workloadIssuers: [{issuer: "`+c.api.URL+`", caFile: ca.crt, tokenFile: `+c.Write("tts.token", c.token("tts"))+`}]
workloads:
  - id: gateway
    identity: {issuer: "`+c.api.URL+`", subject: "system:serviceaccount:shop:gateway", claims: {kubernetes.io: {namespace: shop}}}
    subjectTokens: [access_token]
    scopes: [trade.stocks]
`).Ready()
	edge := c.Shop(rig.Gateway, rig.Orders).Edge

	c.Write("shop.example/gateway/token", c.token("gateway", c.Issuer))
	rig.Eventually(t, "the edge is authenticated", func() bool { return edge.Order(c.User()).Status == 200 })
	for _, wrong := range []struct{ token, cause string }{
		{c.token("other", c.Issuer), "0 workloads match"},
		{c.token("gateway", "https://another.example"), "token_audience"},
	} {
		c.Write("shop.example/gateway/token", wrong.token)
		rig.Eventually(t, "the service logged "+wrong.cause, func() bool {
			edge.Order(c.User())
			return strings.Contains(tts.Stdout(), wrong.cause)
		})
		edge.Order(c.User()).Refused(t, 503, "tts_refused")
	}
}
