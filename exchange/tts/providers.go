package tts

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

// Each identity provider has its own claims for the same facts.
var (
	usualScopeClaims = []string{"scope", "scp"}
	clientClaims     = []string{"client_id", "azp", "appid", "cid"}
)

// scope returns the values of the named claims, or nil if it has none of them.
// A claim that is empty or unreadable is still a claim, and grants nothing.
func (t *token) scope(names ...string) txntoken.Scope {
	if !slices.ContainsFunc(names, t.has) {
		return nil
	}
	var claimed []string
	for _, name := range names {
		claimed = append(claimed, t.list(name)...)
	}
	return append(txntoken.Scope{}, strings.Fields(strings.Join(claimed, " "))...)
}

// withScope returns t with its scope where the drafts have it, and in their form.
func (t *token) withScope(scope txntoken.Scope) (*token, error) {
	claims := maps.Clone(t.claims)
	if delete(claims, "scope"); scope != nil {
		claims["scope"], _ = jsontext.AppendQuote(nil, scope.String()) // it was read from JSON
	}
	return tokenOf(claims)
}

func (t *token) client() string { return t.text(clientClaims...) }

type use int

const (
	useUnsaid use = iota
	useAccess
	useID
	useOther
)

// use returns what a token says that it is for, in the claims in which
// Keycloak, Cognito and introspection endpoints say so.
func (t *token) use() use {
	said := useUnsaid
	for _, name := range []string{"typ", "token_use", "token_type"} {
		switch strings.ToLower(t.text(name)) {
		case "bearer", "access", "access_token":
			said = max(said, useAccess)
		case "id", "id_token":
			said = max(said, useID)
		case "refresh", "refresh_token", "offline", "logout", "serialized-id":
			said = useOther
		}
	}
	return said
}

func (t *token) isIDToken() bool {
	return t.use() == useID || t.use() == useUnsaid && (t.has("nonce") || t.has("at_hash") || t.has("c_hash"))
}

func (t *token) checkKind(typed bool) error {
	if use := t.use(); use == useOther || use == useID || !typed && t.isIDToken() {
		return reason.TokenType.Because("it is an ID token or a refresh token, not an access token")
	}
	return nil
}
