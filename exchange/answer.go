package exchange

import (
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/exchange/internal/jwt"
	"github.com/txngate/txngate/exchange/internal/oauth"
	"github.com/txngate/txngate/exchange/reason"
)

// standardErrors give the meaning of another vendor's error codes.
var standardErrors = map[string]reason.Code{
	"invalid_request":        reason.TokenRejected, // RFC 8693 §2.2.2
	"invalid_grant":          reason.TokenRejected,
	"invalid_token":          reason.TokenRejected,
	"invalid_scope":          reason.ScopeInsufficient,
	"insufficient_scope":     reason.ScopeInsufficient,
	"access_denied":          reason.IssuanceDenied,
	"invalid_client":         reason.ClientInvalid,
	"unauthorized_client":    reason.SubjectTypeNotAllowed,
	"invalid_target":         reason.TargetInvalid,
	"unsupported_grant_type": reason.GrantTypeUnsupported,
}

// readAnswer returns a token or a refusal. None of the server's own text gets
// into the error, since it may quote the subject token.
func readAnswer(status int, body []byte) (oauth.Response, error) {
	var answer oauth.Response
	if json.Unmarshal(body, &answer) != nil {
		answer = oauth.Response{}
	}
	if status == http.StatusOK && answer.Error == "" && fitsHeader(answer.AccessToken) {
		return answer, nil
	}
	return oauth.Response{}, refusal(status, answer)
}

func refusal(status int, answer oauth.Response) error {
	code := reason.Code(answer.Reason)
	if !code.Known() {
		code = standardErrors[answer.Error]
		switch {
		case status == http.StatusTooManyRequests:
			code = reason.RateLimited
		case status < 400 || status >= 500:
			code = reason.TTSUnavailable
		case code == "":
			code = reason.TTSRefused
		}
	}
	switch code {
	case reason.ClientInvalid, reason.RequestInvalid, reason.GrantTypeUnsupported, reason.TargetInvalid, reason.SubjectTypeNotAllowed:
		return reason.TTSRefused.Because("the server answered %d %w; its log has the cause", status, code)
	default:
		return code.Because("the server answered %d with no token; its log has the cause", status)
	}
}

func fitsHeader(token string) bool {
	for i := range len(token) {
		if token[i] <= ' ' || token[i] > '~' {
			return false
		}
	}
	return token != "" && len(token) <= jwt.MaxSize
}
