package extauthz

import (
	"cmp"
	"net/http"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	typev3 "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"github.com/go-json-experiment/json"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/txngate/txngate/exchange/observe"
	"github.com/txngate/txngate/exchange/reason"
)

// Only the status code decides; without one, Envoy would allow.
var (
	statusOK     = &status.Status{Code: int32(codes.OK)}
	statusDenied = &status.Status{Code: int32(codes.PermissionDenied)}
	overwrite    = wrapperspb.Bool(false)
)

// answer is the one place that turns a role's outcome into Envoy's terms.
func (c *check) answer(err error) *authv3.CheckResponse {
	c.log.Result = observe.Allowed
	if err != nil {
		c.log.Result, c.log.Reason, c.log.Cause = observe.Denied, c.reason(reason.Of(err)), err.Error()
		c.log.Status = c.status(reason.Of(err))
	}
	var response *authv3.CheckResponse
	switch {
	case c.reply != nil:
		response = direct(http.StatusOK, string(c.reply),
			header{name: "content-type", value: "application/json"}, header{name: "access-control-allow-origin", value: "*"},
			header{name: "access-control-allow-headers", value: "*"})
	case err == nil:
		response = c.permit(c.result)
	case c.audit:
		response, c.log.Result = c.permit(nil), observe.Audited
	default:
		response = c.denial(reason.Of(err))
	}
	response.DynamicMetadata = c.metadata()
	return response
}

func (c *check) permit(r *result) *authv3.CheckResponse {
	ok := &authv3.OkHttpResponse{HeadersToRemove: c.headers.removes}
	for _, h := range c.headers.sets {
		option := h.option()
		if h.more {
			option.Append = wrapperspb.Bool(true) //nolint:staticcheck // as in option
		}
		ok.Headers = append(ok.Headers, option)
	}
	if r != nil {
		for _, h := range r.ResponseHeaders {
			ok.ResponseHeadersToAdd = append(ok.ResponseHeadersToAdd, &corev3.HeaderValueOption{Header: h.option().GetHeader()})
		}
		if c.RawPath() != "" {
			ok.QueryParametersToSet, ok.QueryParametersToRemove = r.queryToSet(), r.RemoveQuery
		}
	}
	return &authv3.CheckResponse{Status: statusOK, HttpResponse: &authv3.CheckResponse_OkResponse{OkResponse: ok}}
}

func (h header) option() *corev3.HeaderValueOption {
	return &corev3.HeaderValueOption{Header: &corev3.HeaderValue{Key: h.name, Value: h.value}, Append: overwrite} //nolint:staticcheck // ext_authz reads Append
}

// own returns the policy's result if that is what refused the request.
func (c *check) own(code reason.Code) *result {
	if code == reason.PolicyDenied && c.result != nil {
		return c.result
	}
	return new(result)
}

func (c *check) reason(code reason.Code) string { return cmp.Or(c.own(code).Reason, string(code)) }
func (c *check) status(code reason.Code) int    { return cmp.Or(c.own(code).Status, code.Status()) }

func (c *check) denial(code reason.Code) *authv3.CheckResponse {
	own, status := c.own(code), c.status(code)
	var headers edits
	body := own.Body
	if body == nil {
		problem, _ := json.Marshal(struct { // of valid strings, so it cannot fail
			Title  string `json:"title"`
			Status int    `json:"status"`
			Detail string `json:"detail"`
			Reason string `json:"reason"`
			Txn    string `json:"txn,omitzero"`
		}{http.StatusText(status), status, code.Title(), c.reason(code), c.log.Txn})
		body = new(string(problem))
		headers.set("content-type", "application/problem+json")
	}
	headers.set("x-content-type-options", "nosniff")
	if challenge := c.resource.challenge(code, c.scope); challenge != "" {
		headers.set("www-authenticate", challenge)
	}
	for _, h := range own.Headers {
		headers.keep(h.name)
	}
	return direct(status, *body, append(headers.sets, own.Headers...)...)
}

// direct has Envoy answer the request itself.
func direct(status int, body string, headers ...header) *authv3.CheckResponse {
	denied := &authv3.DeniedHttpResponse{Status: &typev3.HttpStatus{Code: typev3.StatusCode(status)}, Body: body} //nolint:gosec // three digits
	for _, h := range headers {
		denied.Headers = append(denied.Headers, h.option())
	}
	return &authv3.CheckResponse{Status: statusDenied, HttpResponse: &authv3.CheckResponse_DeniedResponse{DeniedResponse: denied}}
}

// metadata is for Envoy's access log and later filters.
func (c *check) metadata() *structpb.Struct {
	metadata := &structpb.Struct{Fields: make(map[string]*structpb.Value, 3)}
	if c.result != nil && c.result.metadata != nil {
		metadata = c.result.metadata
	}
	for _, field := range [...]struct{ name, value string }{{"txn", c.log.Txn}, {"sub", c.log.Subject}, {"reason", c.log.Reason}} {
		if field.value != "" {
			metadata.Fields[field.name] = structpb.NewStringValue(field.value)
		}
	}
	return metadata
}
