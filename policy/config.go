// Package policy compiles and evaluates Rego, with txngate's helper library and
// a schema for the input. What the input holds and what a result means is left
// to the sidecar and the token service.
package policy

import (
	"cmp"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/exchange/txntoken"
)

// Config is the policy setting. It needs either Path or Bundle.
type Config struct {
	// Path is a folder, one .rego file or a bundle archive.
	Path   string `yaml:"path,watch"`
	Bundle Bundle `yaml:"bundle"`
	// Decision is the rule to evaluate: txngate/allow if empty.
	Decision string `yaml:"decision"`
	// Timeout bounds one evaluation: 500 ms if zero. It counts the wait for CPU,
	// which a throttled container can spend 100 ms on.
	Timeout time.Duration `yaml:"timeout"`
	// AllowNet are the hosts that network built-ins may reach. With none, a
	// policy that uses such a built-in does not compile.
	AllowNet []string `yaml:"allowNet,zero"`
	// Claims are further members of input.token, such as "email" or
	// "agentic_ctx.team", that the schema is to accept.
	Claims []string `yaml:"claims,zero"`
	// StrictErrors makes a built-in that fails an error. Without it the call is
	// undefined, as in stock OPA.
	StrictErrors bool `yaml:"strictErrors"`
}

// A Bundle is an OPA bundle that is polled over HTTP.
type Bundle struct {
	URL          string `yaml:"url"`
	TokenFile    string `yaml:"tokenFile,path"`
	setting.Link `yaml:",inline"`
	// Poll is the time between requests: 30 seconds if zero.
	Poll time.Duration `yaml:"poll"`
	// PublicKeyFile, if set, holds the PEM key that must have signed the bundle.
	PublicKeyFile string `yaml:"publicKeyFile,watch"`
	// Algorithm is that of the signature: RS256 if empty.
	Algorithm string `yaml:"algorithm"`
	Scope     string `yaml:"scope"`
}

// An Environment is where a policy is to run.
type Environment struct {
	// Issuance selects the token service's input in place of the sidecar's.
	Issuance bool
	// Levels are the assurance levels for the library, if not its default ones.
	Levels txntoken.Levels
}

func (c *Config) timeout() time.Duration { return cmp.Or(c.Timeout, 500*time.Millisecond) }
func (b *Bundle) poll() time.Duration    { return cmp.Or(b.Poll, 30*time.Second) }
func (b *Bundle) algorithm() string      { return cmp.Or(b.Algorithm, "RS256") }

// decision reads both txngate/allow and data.txngate.allow.
func (c *Config) decision() ast.Ref {
	path := strings.TrimPrefix(cmp.Or(c.Decision, "txngate/allow"), "data.")
	ref := ast.DefaultRootRef.Copy()
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '.' }) {
		ref = append(ref, ast.StringTerm(name))
	}
	return ref
}

// Validate checks the settings, and compiles the policy if it is on disk.
func (c *Config) Validate(env Environment) error {
	err := c.validateSettings()
	if err == nil && c.Path != "" {
		_, err = c.load(env)
	}
	return err
}

func (c *Config) validateSettings() error {
	p := setting.NewProblems()
	p.At("timeout").Between(c.timeout(), time.Millisecond, 10*time.Second)
	for i, host := range c.AllowNet {
		if strings.ContainsAny(host, "/*") {
			p.At("allowNet").Index(i).Addf("must be a host's name alone, such as api.example.com")
		}
	}
	switch b := p.At("bundle"); {
	case c.Bundle == Bundle{}:
		p.At("path").Require(c.Path != "", "a folder of .rego files, or use bundle.url")
	case c.Path != "":
		b.Addf("replaces path; remove one of them")
	default:
		b.At("url").Add(c.Bundle.CheckURL(c.Bundle.URL))
		b.At("poll").Between(c.Bundle.poll(), time.Second, 24*time.Hour)
		b.At("algorithm").OneOf(c.Bundle.algorithm(), "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512")
		b.At("publicKeyFile").Require(c.Bundle.PublicKeyFile != "" || c.Bundle.Algorithm+c.Bundle.Scope == "", "the PEM key that signs the bundle")
	}
	return p.Err()
}
