package interop_test

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/txngate/txngate/cmd/e2e/internal/rig"
	"github.com/txngate/txngate/cmd/internal/sandbox"
)

// A pod is run by the test, in the kubelet's place. Having no mount or network
// namespace, it moves the mount paths below a folder and the hosts to loopback.
type pod struct {
	cluster
	name  string
	spec  corev1.PodSpec
	root  string
	local *strings.Replacer
}

func (c cluster) newPod(name string, spec corev1.PodSpec) *pod {
	p := &pod{cluster: c, name: name, spec: spec, root: filepath.Join(c.Dir, "pods", name)}
	moves := []string{"0.0.0.0", "127.0.0.1", "txngate-tts.shop.svc", "127.0.0.1", "orders.shop.svc", "127.0.0.1", "kubernetes.default.svc", c.Address("api")}
	for _, mount := range p.mounts() {
		moves = append(moves, mount.MountPath, p.root+mount.MountPath)
	}
	p.local = strings.NewReplacer(moves...)
	return p
}

func (p *pod) containers() []corev1.Container {
	return slices.Concat(p.spec.InitContainers, p.spec.Containers)
}

func (p *pod) mounts() (all []corev1.VolumeMount) {
	for _, container := range p.containers() {
		all = append(all, container.VolumeMounts...)
	}
	return all
}

// sync writes each volume as the kubelet does: into a new folder, to which it then swaps the link ..data.
func (p *pod) sync() {
	for _, mount := range p.mounts() {
		dir := p.root + mount.MountPath
		rig.Check(p.T, os.MkdirAll(dir, 0o700))
		version, err := os.MkdirTemp(dir, "..2026_")
		rig.Check(p.T, err)
		files := p.files(p.spec.Volumes[slices.IndexFunc(p.spec.Volumes, func(v corev1.Volume) bool { return v.Name == mount.Name })])
		for name, text := range files {
			rig.Check(p.T, os.WriteFile(filepath.Join(version, name), []byte(p.local.Replace(text)), 0o600))
		}
		old, _ := os.Readlink(dir + "/..data")
		rig.Check(p.T, cmp.Or(os.Symlink(filepath.Base(version), dir+"/..data_tmp"), os.Rename(dir+"/..data_tmp", dir+"/..data")))
		for name := range files {
			_ = os.Symlink("..data/"+name, filepath.Join(dir, name)) // it is there after the first time
		}
		if old != "" {
			rig.Check(p.T, os.RemoveAll(filepath.Join(dir, old)))
		}
	}
}

func (p *pod) files(v corev1.Volume) map[string]string {
	switch {
	case v.ConfigMap != nil:
		return p.configMap(v.ConfigMap.Name, v.ConfigMap.Items)
	case v.Secret != nil:
		return p.secret(v.Secret.SecretName, v.Secret.Items)
	}
	files := map[string]string{}
	for _, source := range v.Projected.Sources {
		switch token := source.ServiceAccountToken; {
		case token != nil:
			files[token.Path] = p.token(p.spec.ServiceAccountName, strings.Fields(p.local.Replace(token.Audience))...)
		case source.ConfigMap != nil:
			maps.Copy(files, p.configMap(source.ConfigMap.Name, source.ConfigMap.Items))
		default:
			maps.Copy(files, p.secret(source.Secret.Name, source.Secret.Items))
		}
	}
	return files
}

func (p *pod) configMap(name string, items []corev1.KeyToPath) map[string]string {
	return pick(rig.Files(new(get[corev1.ConfigMap](p.cluster, "/api/v1/namespaces/shop/configmaps/"+name))), items)
}

func (p *pod) secret(name string, items []corev1.KeyToPath) map[string]string {
	return pick(rig.Files(&corev1.ConfigMap{BinaryData: get[corev1.Secret](p.cluster, "/api/v1/namespaces/shop/secrets/"+name).Data}), items)
}

func pick(files map[string]string, items []corev1.KeyToPath) map[string]string {
	if items == nil {
		return files
	}
	picked := map[string]string{}
	for _, item := range items {
		picked[item.Path] = files[item.Key]
	}
	return picked
}

// start runs the containers whose images we have, in order, each until its probes pass.
func (p *pod) start() (first *sandbox.Process) {
	p.sync()
	for _, container := range p.containers() {
		binary := map[string]string{"txngate": rig.Txngate, "envoyproxy/envoy": p.Envoy}[strings.Split(container.Image, ":")[0]]
		if binary == "" {
			continue
		}
		cmd := exec.CommandContext(p.T.Context(), binary)
		for _, arg := range container.Args {
			cmd.Args = append(cmd.Args, p.local.Replace(arg))
		}
		cmd.Env = []string{fmt.Sprint("GOMEMLIMIT=", container.Resources.Limits.Memory().Value())}
		process := p.Start(filepath.Join("pods", p.name, container.Name), cmd)
		first = cmp.Or(first, process)
		for _, probe := range []*corev1.Probe{container.StartupProbe, container.LivenessProbe, container.ReadinessProbe} {
			switch {
			case probe == nil:
			case probe.HTTPGet != nil:
				process.Await(sandbox.Answers(p.Client(), "http://"+address(container, probe.HTTPGet.Port.StrVal)+probe.HTTPGet.Path))
			default:
				process.Await(sandbox.Listens(address(container, probe.TCPSocket.Port.StrVal)))
			}
		}
	}
	return first
}

func address(container corev1.Container, portName string) string {
	i := slices.IndexFunc(container.Ports, func(p corev1.ContainerPort) bool { return p.Name == portName })
	return fmt.Sprint("127.0.0.1:", container.Ports[i].ContainerPort)
}

func (c cluster) secretFrom(name, dir string) {
	secret := corev1.Secret{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "Secret"}, ObjectMeta: metav1.ObjectMeta{Name: name}, StringData: map[string]string{}}
	entries, err := os.ReadDir(dir)
	rig.Check(c.T, err)
	for _, entry := range entries {
		secret.StringData[entry.Name()] = readFile(c.T, filepath.Join(dir, entry.Name()))
	}
	manifest, err := yaml.Marshal(secret)
	rig.Check(c.T, err)
	c.apply("shop", string(manifest))
}

func TestWhatWasInstalledRuns(t *testing.T) {
	c := startCluster(t)
	c.secretFrom("txngate-keys", c.Keys)
	for _, name := range []string{"tts", "edge", "orders"} {
		c.CA.Issue("certificates/"+name, "spiffe://shop.example/"+name)
		c.secretFrom(name+"-tls", filepath.Join(c.Dir, "certificates", name))
	}
	for _, name := range []string{"kube-root-ca.crt", "txngate-ca"} {
		c.apply("shop", fmt.Sprintf(`{apiVersion: v1, kind: ConfigMap, metadata: {name: %s}, data: {ca.crt: %q}}`, name, readFile(t, c.CA.File)))
	}
	// Pods that share one network need ports of their own.
	values := func(text string) string {
		return c.Write("values.yaml", os.Expand(text, func(name string) string { return port(c.Address(name)) }))
	}
	charts := c.charts()
	charts.Helm("install", "txngate", "txngate", "--namespace", "shop", "-f", "examples/txngate.yaml", "-f", values(`
image: {repository: txngate}
clusterIssuer: `+c.api.URL+`
tts:
  port: $tts
  adminPort: $ttsAdmin
  tls: {existingSecret: tts-tls}
  config: {accessTokenIssuers: [{issuer: "`+c.Login.URL+`", audiences: ["https://api.shop.example"]}]}
edge:
  port: $edge
  adminPort: $edgeAdmin
  envoy:
    port: $public
    tls: {existingSecret: edge-tls}
    bodyPrefixes: [/orders]
    upstreams: [{prefix: /, host: orders.shop.svc, port: $mesh, spiffeID: "spiffe://shop.example/orders"}]
`))
	shop := []string{"shop", "shop", "--namespace", "shop", "-f", values(`
txngate:
  image: {repository: txngate}
  tts: {url: "https://txngate-tts.shop.svc:$tts", caConfigMap: txngate-ca}
  ports: {admin: $admin, inbound: $inbound}
  envoy: {port: $mesh, servicePort: $service, probePort: $probes, probePaths: [/healthz], tls: {existingSecret: orders-tls}}
`)}
	charts.Helm(append([]string{"install"}, shop...)...)

	pods := c.pods(charts)
	c.newPod("tts", pods["txngate-tts"].Spec).start()
	if test := c.newPod("test", pods["txngate-test"].Spec).start(); test.Wait() != 0 || !strings.Contains(test.Stdout(), "workload:helm-test") {
		t.Errorf("the pod of helm test said %s%s", test.Stdout(), test.Stderr())
	}
	c.newPod("edge", pods["txngate-edge"].Spec).start()
	orders := c.newPod("orders", pods["orders"].Spec)
	orders.start()
	c.Serve("service", nil, rig.Echo)

	edge := rig.Endpoint{Client: c.Client(), URL: "http://" + c.Address("public")}
	order := func(quantity int) rig.Reply {
		return edge.Call("POST /orders/MSFT", fmt.Sprintf(`{"action": "BUY", "quantity": %d}`, quantity), c.User())
	}
	rig.HasClaims(t, order(500).Allowed(t).Token(), `{"req_wl": "gateway", "tctx": {"action": "BUY", "ticker": "MSFT", "quantity": 500}}`)
	order(5000).Refused(t, 403, "over_the_limit")
	edge.Call("POST /orders/MSFT", `{"action": "BUY", "quantity": 5}`).Refused(t, 401, "token_missing")
	probes := rig.Endpoint{Client: c.Client(), URL: "http://" + c.Address("probes")}
	probes.Call("GET /healthz", "").Allowed(t)
	if reply := probes.Order(); reply.Status != 404 {
		t.Errorf("the probes' port answers an order with %d", reply.Status)
	}

	policy := filepath.Join(charts.Dir, "shop/policies/orders.rego")
	rig.Check(t, os.WriteFile(policy, []byte(strings.Replace(readFile(t, policy), "1000", "200", 1)), 0o600))
	charts.Helm(append([]string{"upgrade"}, shop...)...)
	if before, after := pods["orders"], c.pods(charts)["orders"]; before.String() != after.String() {
		t.Error("the upgrade would restart the pod")
	}
	orders.sync()
	rig.Eventually(t, "the new policy decides", func() bool { return order(500).Reason == "over_the_limit" })
	order(200).Allowed(t)
}
