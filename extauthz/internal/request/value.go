package request

import (
	"errors"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/reason"
)

// A Value is a piece of a request. The zero Value is an absent one.
type Value struct {
	JSON jsontext.Value
	// IsText marks a value that had no type of its own, and so is a JSON string.
	IsText bool
}

// Text returns a value from a path, a query, a header or a form.
func Text(text string) (Value, error) {
	quoted, err := jsontext.AppendQuote(nil, text)
	if err != nil {
		return Value{}, reason.ValueAmbiguous.Because("it is not UTF-8")
	}
	return Value{quoted, true}, nil
}

// Equals compares JSON with JSON by type and exact value, and text with the
// text of a scalar. An absent value equals only an absent one.
func (v Value) Equals(other jsontext.Value) bool {
	switch {
	case v.JSON == nil || other == nil:
		return v.JSON == nil && other == nil
	case v.IsText:
		mine, _ := exactjson.Text(v.JSON)
		theirs, scalar := exactjson.Text(other)
		return scalar && mine == theirs
	default:
		return exactjson.Equal(v.JSON, other)
	}
}

var errRepeated = reason.ValueAmbiguous.Because("it is repeated, or spelt in a way that only some services take for it")

// HeaderValue returns the one value of a header with a lower-case name.
func (r *Request) HeaderValue(name string) (Value, error) {
	if name == "host" { // which Envoy has moved
		host, _ := r.Host()
		return Text(host)
	}
	value, lines := r.header(name)
	for other := range r.Lines() {
		if Alias(other, name) {
			return Value{}, errRepeated
		}
	}
	// Without encode_raw_headers, Envoy joins lines with a bare comma, which a single line could also hold.
	joined := r.http.GetHeaderMap() == nil && strings.Count(value, ",") > strings.Count(value, ", ")
	switch {
	case lines == 0:
		return Value{}, nil
	case lines > 1 || joined:
		return Value{}, errRepeated
	default:
		return Text(value)
	}
}

// QueryValue returns the one value of a query parameter.
func (r *Request) QueryValue(name string) (Value, error) {
	value, err := formValue(r.rawQuery, name)
	var twin Value
	switch contentType := strings.ToLower(r.Header("content-type")); {
	case err != nil, r.size() == 0 && (r.Method() == "GET" || r.Method() == "HEAD"):
	case strings.Contains(contentType, formType): // net/http's FormValue prefers such a body to the query
		if b := r.parsedBody(); b.data == nil || errors.Is(b.err, reason.BodyTooLarge) {
			err = b.err
		} else {
			twin, err = formValue(string(b.data), name)
		}
	case strings.Contains(contentType, multipartType) && r.size() > 0: // an upload need not be buffered
		if b := r.parsedBody(); !b.opaque {
			twin, err = b.value([]string{name})
		}
	}
	if err == nil && twin.JSON != nil && !value.Equals(twin.JSON) {
		err = errTwin
	}
	return value, err
}

// BodyValue returns the one value at a path in a JSON body or a form.
func (r *Request) BodyValue(path []string) (Value, error) {
	value, err := r.parsedBody().value(path)
	if err != nil || r.rawQuery == "" {
		return value, err
	}
	twin, err := formValue(r.rawQuery, strings.Join(path, "."))
	if err == nil && twin.JSON != nil && !twin.Equals(value.JSON) {
		err = errTwin
	}
	return value, err
}

// errTwin is for frameworks that merge the query with the body.
var errTwin = reason.ValueAmbiguous.Because("the query and the body differ on it")

func (b *body) value(path []string) (Value, error) {
	switch {
	case b.err != nil || b.format == empty:
		return Value{}, b.err
	case b.format == jsonBody:
		return b.jsonValue(path)
	case b.format == formBody:
		return formValue(string(b.data), strings.Join(path, "."))
	default:
		return partValue(b.parts, strings.Join(path, "."))
	}
}

func formValue(form, name string) (value Value, err error) {
	for pair := range strings.SplitSeq(form, "&") {
		for piece := range strings.SplitSeq(pair, ";") { // a separator to some services
			rawKey, rawValue, _ := strings.Cut(piece, "=")
			key, err := url.QueryUnescape(rawKey)
			if err != nil {
				key = rawKey
			}
			if !sameField(key, name) {
				continue
			}
			if key != name || piece != pair || value.JSON != nil {
				return Value{}, errRepeated
			}
			text, err := url.QueryUnescape(rawValue)
			if err != nil {
				return Value{}, reason.ValueAmbiguous.Because("it holds a malformed escape")
			}
			if value, err = Text(text); err != nil {
				return Value{}, err
			}
		}
	}
	return value, nil
}

func partValue(parts []part, name string) (value Value, err error) {
	for _, p := range parts {
		if !sameField(p.name, name) {
			continue
		}
		if p.name != name || value.JSON != nil {
			return Value{}, errRepeated
		}
		if value, err = Text(string(p.data)); err != nil {
			return Value{}, err
		}
	}
	return value, nil
}

// sameField reports whether some service takes a form's key for name: one that
// ignores case, reads a[] as a, or turns dots and spaces into underscores.
func sameField(key, name string) bool {
	if key == name {
		return true
	}
	plain := func(s string) string { return strings.Map(underscore, strings.TrimLeft(s, " ")) }
	base, _, _ := strings.Cut(key, "[")
	return sameName(plain(base), plain(name)) || sameName(plain(key), plain(name))
}

func underscore(c rune) rune {
	switch c {
	case '.', ' ', '[':
		return '_'
	case ']':
		return -1
	default:
		return c
	}
}

// sameName reports whether some decoder takes two names for one, as those do
// that ignore case or read order_id as orderId.
func sameName(a, b string) bool { return strings.EqualFold(squash(a), squash(b)) }

func squash(name string) string {
	if name == "" || !strings.Contains(name[1:], "_") {
		return name
	}
	return name[:1] + strings.ReplaceAll(name[1:], "_", "")
}
