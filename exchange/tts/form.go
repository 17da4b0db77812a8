package tts

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/txntoken"
)

const (
	maxFormSize = 256 << 10
	maxScopes   = 100
)

// A form is a request to the token endpoint, parsed once. Nothing in it is trusted.
type form struct {
	grantType     string
	requestedType string // without the URN's prefix
	subjectType   string // likewise
	subjectToken  string
	assertion     string
	audience      string
	resource      string
	scope         txntoken.Scope
	details       txntoken.Object
	context       txntoken.Object

	clientID        string
	clientAssertion string
}

func readForm(r *http.Request, body io.Reader, limits Limits) (*form, error) {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); r.Method != http.MethodPost || mediaType != oauth.FormType {
		return nil, reason.RequestInvalid.Because("not a POST of %s", oauth.FormType)
	}
	var text strings.Builder
	text.Grow(int(min(max(r.ContentLength, 0), 4<<10)))
	_, err := io.CopyBuffer(&text, body, make([]byte, 2<<10))
	switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
	case tooLarge:
		return nil, reason.ContextTooLarge.Because("the form has more than %d bytes", maxFormSize)
	case errors.Is(err, reason.Overloaded):
		return nil, err
	case err != nil:
		return nil, reason.RequestInvalid.Because("%w", err)
	}
	return parseForm(text.String(), limits)
}

func parseForm(body string, limits Limits) (*form, error) {
	values, err := url.ParseQuery(body)
	if err != nil {
		return nil, reason.RequestInvalid.Because("the body is not a form")
	}
	for _, all := range values {
		if len(all) > 1 {
			return nil, reason.RequestInvalid.Because("a parameter is repeated")
		}
	}
	token := func(name string) string { return strings.TrimSpace(values.Get(name)) } // it may come from a file
	f := &form{
		grantType: values.Get("grant_type"), assertion: token("assertion"), subjectToken: token("subject_token"),
		requestedType: tokenType(values.Get("requested_token_type")), subjectType: tokenType(values.Get("subject_token_type")),
		audience: values.Get("audience"), resource: values.Get("resource"),
		clientID: values.Get("client_id"), clientAssertion: token("client_assertion"),
	}
	switch {
	case f.grantType == "":
		return nil, reason.RequestInvalid.Because("grant_type is missing")
	case values.Get("actor_token") != "":
		return nil, reason.RequestInvalid.Because("actor_token is not supported; act comes from the subject token")
	case f.clientAssertion != "" && values.Get("client_assertion_type") != oauth.AssertionJWT:
		return nil, reason.ClientInvalid.Because("client_assertion_type is not %s", oauth.AssertionJWT)
	}
	if f.scope, err = txntoken.ParseScope(values.Get("scope")); err != nil {
		return nil, reason.ScopeNotAllowed.Because("%w", err)
	}
	if len(f.scope) > maxScopes {
		return nil, reason.TooManyScopes.Because("%d; the limit is %d", len(f.scope), maxScopes)
	}
	if f.details, err = f.object("request_details", values, limits); err != nil {
		return nil, err
	}
	f.context, err = f.object("request_context", values, limits)
	return f, err
}

// tokenType returns the last part of a token type's URN, or "?" for any other text.
func tokenType(urn string) string {
	switch name, ok := strings.CutPrefix(urn, oauth.TokenTypePrefix); {
	case name == "txn-token" && ok: // as the drafts' examples spell it
		return kindTxnToken
	case ok && name != "", urn == "":
		return name
	default:
		return "?"
	}
}

func (f *form) object(name string, values url.Values, limits Limits) (object txntoken.Object, err error) {
	data := jsontext.Value(values.Get(name))
	if len(data) == 0 {
		return nil, nil
	}
	if len(data) > limits.contextBytes() {
		return nil, reason.ContextTooLarge.Because("%s has %d bytes; limits.contextBytes is %d", name, len(data), limits.contextBytes())
	}
	if code, ok := errors.AsType[reason.Code](exactjson.Check(data)); ok {
		return nil, code.Because("in %s", name)
	}
	// Format undoes the escapes that could hide a token.
	if data.Format() != nil || data.Kind() != jsontext.KindBeginObject || json.Unmarshal(data, &object) != nil {
		return nil, reason.RequestInvalid.Because("%s is not a JSON object with unique names", name)
	}
	if f.subjectType != kindUnsignedJSON && holds(string(data), f.subjectToken) || holds(string(data), f.clientAssertion) {
		return nil, reason.ContextHoldsToken.Because("in %s", name)
	}
	return object, nil
}

// holds reports whether text contains a token, or the signature of one, from
// which the rest could be put together.
func holds(text, token string) bool {
	const shortestSignature = 40
	if signature := token[strings.LastIndexByte(token, '.')+1:]; len(signature) >= shortestSignature {
		token = signature[:len(signature)-1] // the last character has several spellings
	}
	return token != "" && strings.Contains(text, token)
}
