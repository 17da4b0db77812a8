package txntoken

import (
	"github.com/go-json-experiment/json"

	"github.com/txngate/txngate/exchange/internal/jwt"
)

// A Dialect is a revision of the base draft. The zero value means [Draft08].
type Dialect string

// The dialects that a token service may speak.
const (
	Draft08 Dialect = "draft-08"
	Draft06 Dialect = "draft-06" // purp for scope, req_wl inside rctx, base64url request parameters
	Draft03 Dialect = "draft-03" // as Draft06, with azd for tctx
)

// Old reports whether the dialect is from before the current names.
func (d Dialect) Old() bool { return d == Draft06 || d == Draft03 }

// decode reads a payload of this dialect. It also returns the payload with the
// names of base draft -08 and agents draft -02, and every other claim intact.
func (d Dialect) decode(payload []byte) (w *wireClaims, current []byte, err error) {
	if d.Old() {
		if payload, err = rewrite(payload, d.rename); err != nil {
			return nil, nil, err
		}
	}
	w = new(wireClaims)
	if err := jwt.Decode(payload, w); err != nil {
		return nil, nil, err
	}
	if w.Agentic != nil && w.Agentic.Shape == Shape03 {
		payload, err = rewrite(payload, func(claims Object) (err error) {
			claims["agentic_ctx"], err = rewrite(claims["agentic_ctx"], w.Agentic.addNames02)
			return err
		})
	}
	return w, payload, err
}

func (d Dialect) rename(claims Object) (err error) {
	claims.copy("purp", "scope")
	if d == Draft03 {
		claims.copy("azd", "tctx")
	}
	var rctx struct {
		CallChain jwt.Strings `json:"req_wl"`
	}
	if claims["rctx"] != nil {
		err = jwt.Decode(claims["rctx"], &rctx)
	}
	if len(rctx.CallChain) > 0 && err == nil {
		claims["req_wl"], err = json.Marshal(jwt.CallChain(rctx.CallChain))
	}
	return err
}

func (a *AgenticContext) addNames02(members Object) (err error) {
	if members["current_actor"], err = json.Marshal(a.CurrentActor.ID); err != nil {
		return err
	}
	members["originator"], err = json.Marshal(a.Originator.ID)
	return err
}

func (o Object) copy(from, to string) {
	if value, ok := o[from]; ok {
		o[to] = value
	}
}

func rewrite(data []byte, change func(Object) error) ([]byte, error) {
	var object Object
	if err := jwt.Decode(data, &object); err != nil {
		return nil, err
	}
	if err := change(object); err != nil {
		return nil, err
	}
	return json.Marshal(object, json.Deterministic(true))
}
