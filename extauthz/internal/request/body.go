package request

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"regexp"
	"strconv"
	"strings"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/reason"
)

const (
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data"
	maxParts      = 1000
)

type format int

const (
	empty format = iota
	jsonBody
	formBody
	multipartBody
)

// A body is the outcome of parsing one, which may be an error.
type body struct {
	err     error
	opaque  bool // with err: no service would find JSON or a form in it either
	format  format
	data    []byte
	parts   []part   // of a multipart body
	members []member // of a JSON object, once a value has been looked up
}

type part struct {
	name   string
	data   []byte
	isJSON bool
}

func (r *Request) received() []byte {
	if raw := r.http.GetRawBody(); len(raw) > 0 {
		return raw
	}
	return []byte(r.http.GetBody())
}

// Bodiless reports whether the request is known to have no body.
func (r *Request) Bodiless() bool { return r.size() == 0 && r.whole() == nil }

func (r *Request) size() int { return len(r.http.GetRawBody()) + len(r.http.GetBody()) }

// whole reports whether Envoy has sent all of the body that the service will get.
func (r *Request) whole() error {
	partial, length := r.Header("x-envoy-auth-partial-body"), r.Header("content-length")
	declared, err := strconv.Atoi(length)
	switch {
	case partial == "true", r.size() > 0 && length != "" && (err != nil || declared != r.size()):
		return reason.BodyUnavailable.Because("Envoy cut it short; raise with_request_body.max_request_bytes and turn allow_partial_message off")
	case r.size() == 0 && (length != "" && (err != nil || declared != 0) || length == "" && partial == "" && r.mayStream()):
		return reason.BodyUnavailable.Because("Envoy did not send it; set with_request_body for this route")
	}
	return nil
}

// mayStream reports whether a body of no stated length may follow the headers.
// Envoy hides Transfer-Encoding, so this is a guess unless its route says that
// it would have sent the body.
func (r *Request) mayStream() bool {
	if r.attributes.GetContextExtensions()["txngate_body"] == "buffered" && r.Header("upgrade") == "" {
		return false
	}
	method := r.Method()
	return method == "POST" || method == "PUT" || method == "PATCH" || r.Header("transfer-encoding")+r.Header("content-type") != ""
}

func (r *Request) parsedBody() *body {
	if r.body == nil {
		r.body = new(body)
		r.body.err = r.body.parse(r)
	}
	return r.body
}

func (b *body) parse(r *Request) (err error) {
	if err := r.whole(); err != nil || r.size() == 0 {
		return err
	}
	mediaType, params, err := mime.ParseMediaType(r.Header("content-type"))
	switch {
	case err != nil && namesAFormat.MatchString(r.Header("content-type")):
		return reason.BodyUnreadable.Because("its Content-Type is malformed or repeated")
	case isJSON(mediaType):
		b.format = jsonBody
	case mediaType == formType:
		b.format = formBody
	case mediaType == multipartType:
		b.format = multipartBody
	default:
		b.opaque = true
		return reason.BodyUnreadable.Because("its Content-Type is neither JSON nor a form")
	}
	if b.data, err = r.plainBody(); err != nil {
		return err
	}
	if !readsAsUTF8(b.data, params["charset"]) {
		return reason.BodyUnreadable.Because("its charset is not UTF-8")
	}
	text := bytes.TrimLeft(bytes.TrimPrefix(b.data, []byte("\uFEFF")), " \t\r\n")
	if b.format == jsonBody {
		b.data, err = text, checkJSON(text)
		b.opaque = errors.Is(err, reason.BodyUnreadable) && !nearlyJSON.Match(text)
		return err
	}
	if len(text) > 0 && (text[0] == '{' || text[0] == '[') { // many services decode JSON whatever the type says
		return reason.BodyUnreadable.Because("it is declared as a form but starts like JSON")
	}
	if b.format == multipartBody {
		b.parts, err = readParts(b.data, params["boundary"])
		b.opaque = err != nil && !bytes.Contains(b.data, []byte("--"+params["boundary"]))
	}
	return err
}

var (
	namesAFormat = regexp.MustCompile(`(?i)json|form`)
	// nearlyJSON matches the start of what a lenient decoder might take.
	nearlyJSON = regexp.MustCompile(`^(\[|\{\s*(["'/}]|\w+\s*:))`)
)

func isJSON(mediaType string) bool {
	return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

func checkJSON(data []byte) error {
	err := exactjson.Check(data)
	if _, isLimit := errors.AsType[reason.Code](err); err == nil || isLimit {
		return err
	}
	return reason.BodyUnreadable.Because("%w", err)
}

func readsAsUTF8(data []byte, charset string) bool {
	switch strings.ToLower(charset) {
	case "", "utf-8", "utf8":
		return true
	case "us-ascii", "iso-8859-1":
		return !bytes.ContainsFunc(data, func(c rune) bool { return c > 0x7f })
	default:
		return false
	}
}

func readParts(data []byte, boundary string) ([]part, error) {
	reader := multipart.NewReader(bytes.NewReader(data), boundary)
	var parts []part
	for len(parts) <= maxParts {
		next, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that ends too soon
			return parts, nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(next)
		}
		if err != nil || next.FormName() == "" || !plainPart(next) {
			return nil, reason.BodyUnreadable.Because("it is not a multipart form of plain, named parts")
		}
		mediaType, params, _ := mime.ParseMediaType(next.Header.Get("Content-Type")) // a part needs none
		if next.FileName() == "" && !readsAsUTF8(content, params["charset"]) {
			return nil, reason.BodyUnreadable.Because("the charset of a part is not UTF-8")
		}
		parts = append(parts, part{next.FormName(), content, isJSON(mediaType)})
	}
	return nil, reason.BodyTooLarge.Because("more than %d parts", maxParts)
}

// plainPart reports whether every parser finds the same name and content in a part.
func plainPart(p *multipart.Part) bool {
	disposition := p.Header.Values("Content-Disposition")
	encoding := strings.ToLower(p.Header.Get("Content-Transfer-Encoding"))
	return len(disposition) == 1 && !strings.Contains(strings.ReplaceAll(strings.ToLower(disposition[0]), "filename*", ""), "name*") &&
		(encoding == "" || encoding == "binary" || encoding == "8bit" || encoding == "7bit")
}
