package sandbox

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/txngate/txngate/exchange/keys"
)

// A Domain is a trust domain with its own signing keys.
type Domain struct {
	*Sandbox
	Name   string
	Issuer string // of its token service
	Keys   string // the folder
}

// Domain makes a trust domain's keys. It starts nothing.
func (s *Sandbox) Domain(name string) *Domain {
	d := &Domain{Sandbox: s, Name: name, Issuer: s.issuerOf(name), Keys: filepath.Join(s.Dir, name, "keys")}
	s.check(keys.Generate(d.Keys, ""))
	return d
}

func (s *Sandbox) issuerOf(domain string) string { return "https://" + s.Address(domain+"/tts/listen") }

// At returns the address of one of a workload's listeners.
func (d *Domain) At(workload, listener string) string {
	return d.Address(d.Name + "/" + workload + "/" + listener)
}

// AccessToken returns a user's or an agent's token for this domain's API.
func (d *Domain) AccessToken(subject, client, scope string) string {
	return d.Login.Token("at+jwt", Claims{"aud": "https://api." + d.Name, "sub": subject, "client_id": client, "scope": scope})
}

// WorkloadToken returns the platform's JWT for a workload.
func (d *Domain) WorkloadToken(workload string) string {
	return d.Platform.Token("", Claims{"aud": []string{d.Issuer}, "sub": d.Name + "/" + workload})
}

// The top-level keys that a configuration gets unless it has them, if only in a comment.
var (
	ttsDefaults = []string{
		"trustDomain: {{.Name}}", "issuer: {{.Issuer}}", `listen: {{at "listen"}}`, `admin: {{at "admin"}}`,
		"tls: {certFile: tls.crt, keyFile: tls.key, clientCAFile: ca.crt}", "signingKeys: {{.Keys}}",
		`accessTokenIssuers: [{issuer: "{{.Login.URL}}", audiences: ["https://api.{{.Name}}"]}]`,
		`workloadIssuers: [{issuer: "{{.Platform.URL}}"}]`,
	}
	sidecarDefaults = []string{
		"trustDomain: {{.Name}}", `admin: {{at "admin"}}`,
		`tts: {url: "{{.Issuer}}", caFile: ca.crt, credential: {tokenFile: token}}`,
	}
)

// Render fills in a workload's configuration, which is a template on the domain.
// {{at "edge"}} is one of the workload's addresses, {{identity "x"}} is how the
// platform knows the workload x, and {{tts "x.example"}} is a domain's issuer.
func (d *Domain) Render(workload, config string) string {
	t, err := template.New(workload).Funcs(template.FuncMap{
		"at":       func(listener string) string { return d.At(workload, listener) },
		"identity": func(w string) string { return fmt.Sprintf("{issuer: %q, subject: %q}", d.Platform.URL, d.Name+"/"+w) },
		"tts":      d.issuerOf,
	}).Parse(config)
	d.check(err)
	var text strings.Builder
	d.check(t.Execute(&text, d))
	return text.String()
}

func (d *Domain) configure(workload, config string, defaults []string) string {
	for _, line := range defaults {
		if key, _, _ := strings.Cut(line, " "); !strings.Contains("\n"+config, "\n"+key) && !strings.Contains(config, "# "+key) {
			config = line + "\n" + config
		}
	}
	return d.Write(filepath.Join(d.Name, workload, "config.yaml"), d.Render(workload, config))
}

// ConfigureTTS writes a replica's configuration, and returns its path.
func (d *Domain) ConfigureTTS(replica, config string) string {
	return d.configure(replica, config, ttsDefaults)
}

// ConfigureSidecar writes a workload's configuration, and returns its path.
func (d *Domain) ConfigureSidecar(workload, config string) string {
	return d.configure(workload, config, sidecarDefaults)
}

// StartTTS starts a replica without waiting for it. The one named "tts" is at the issuer's address.
func (d *Domain) StartTTS(replica, config string) *Process {
	d.CA.Issue(filepath.Join(d.Name, replica), "spiffe://"+d.Name+"/tts")
	return d.txngate("tts", replica, d.ConfigureTTS(replica, config))
}

// StartSidecar starts a workload's sidecar without waiting for it. Its folder
// gets a certificate and a platform JWT.
func (d *Domain) StartSidecar(workload, config string) *Process {
	d.CA.Issue(filepath.Join(d.Name, workload), "spiffe://"+d.Name+"/"+workload)
	d.Write(filepath.Join(d.Name, workload, "token"), d.WorkloadToken(workload)+"\n")
	return d.txngate("sidecar", workload, d.ConfigureSidecar(workload, config))
}

func (d *Domain) txngate(command, workload, config string) *Process {
	p := d.Start(filepath.Join(d.Name, workload, command), exec.Command(d.Txngate, command, "--config", config)) //nolint:noctx // Close ends it
	p.Admin = d.At(workload, "admin")
	return p
}
