package jwt

import (
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/reason"
)

// ClockSkew is how far apart the clocks of two machines may be.
const ClockSkew = 10 * time.Second

// Decode reads a payload into claims. Names are case-sensitive and must not
// repeat, so that no other reader can see different values.
func Decode[C any](payload []byte, claims *C) error {
	err := json.Unmarshal(payload, claims)
	if err == nil {
		return nil
	}
	if wrong, ok := errors.AsType[*json.SemanticError](err); ok && wrong.JSONPointer != "" {
		return reason.TokenClaims.Because("%.60q has the wrong type or form", wrong.JSONPointer)
	}
	return reason.TokenMalformed.Because("the claims are not a JSON object with unique names")
}

// Registered are the claims of RFC 7519 §4.1.
type Registered struct {
	Issuer    string  `json:"iss,omitzero"`
	Subject   string  `json:"sub,omitzero"`
	Audience  Strings `json:"aud,omitzero"`
	IssuedAt  Date    `json:"iat,omitzero"`
	NotBefore Date    `json:"nbf,omitzero"`
	Expiry    Date    `json:"exp,omitzero"`
	ID        string  `json:"jti,omitzero"`
}

// CheckTime refuses a token without exp, one that expired more than grace ago,
// and one from further in the future than [ClockSkew].
func (r *Registered) CheckTime(now time.Time, grace time.Duration) error {
	if r.Expiry == 0 {
		return reason.TokenClaims.Because("it has no exp")
	}
	if late := now.Sub(r.Expiry.Time()); late >= grace {
		return reason.TokenExpired.Because("%s ago", late.Round(time.Second))
	}
	return r.checkStart(now)
}

// CheckStatedTime is [Registered.CheckTime] with no grace, for claims that need have no exp.
func (r *Registered) CheckStatedTime(now time.Time) error {
	if r.Expiry == 0 {
		return r.checkStart(now)
	}
	return r.CheckTime(now, 0)
}

func (r *Registered) checkStart(now time.Time) error {
	if early := max(r.IssuedAt, r.NotBefore).Time().Sub(now); early > ClockSkew {
		return reason.TokenNotYetValid.Because("it starts in %s; compare the clocks", early.Round(time.Second))
	}
	return nil
}

// A Date is a NumericDate, in whole seconds.
type Date int64

const lastDate = 253402300799 // the end of the year 9999

// DateOf returns t as a Date. The zero time gives the zero Date.
func DateOf(t time.Time) Date {
	if t.IsZero() {
		return 0
	}
	return Date(t.Unix())
}

// Time is the inverse of [DateOf].
func (d Date) Time() time.Time {
	if d == 0 {
		return time.Time{}
	}
	return time.Unix(int64(d), 0)
}

// UnmarshalJSONFrom accepts the fractions that RFC 7519 allows.
func (d *Date) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	var seconds float64
	if err := json.UnmarshalDecode(dec, &seconds); err != nil {
		return err
	}
	if seconds < 0 || seconds > lastDate {
		return errors.New("date out of range")
	}
	*d = Date(seconds)
	return nil
}

// Strings is a claim that is written as one string or as a list of them.
type Strings []string

// MarshalJSONTo writes a single value as a string.
func (s Strings) MarshalJSONTo(enc *jsontext.Encoder) error {
	if len(s) == 1 {
		return enc.WriteToken(jsontext.String(s[0]))
	}
	return json.MarshalEncode(enc, []string(s))
}

// UnmarshalJSONFrom reads either form.
func (s *Strings) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != jsontext.KindString {
		return json.UnmarshalDecode(dec, (*[]string)(s))
	}
	token, err := dec.ReadToken()
	if err == nil {
		*s = Strings{token.String()}
	}
	return err
}
