package exactjson_test

import (
	"errors"
	"math/big"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/reason"
)

func TestEqual(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{`1.50`, `15e-1`}: true, {`0`, `-0.0`}: true, {`"a"`, `"\u0061"`}: true, {`{"a":1,"b":[2]}`, `{"b":[2.0], "a":1}`}: true,
		{`9007199254740993`, `9007199254740992`}: false, {`1`, `"1"`}: false, {`[1,2]`, `[2,1]`}: false, {`null`, ``}: false, {``, ``}: false,
		{`{"a":1}`, `{"a":1,"b":1}`}: false, {`true`, `false`}: false,
	} {
		if got := exactjson.Equal(jsontext.Value(pair[0]), jsontext.Value(pair[1])); got != want {
			t.Errorf("Equal(%s, %s) = %v", pair[0], pair[1], got)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	for text, want := range map[string]error{
		nested(64): nil, nested(65): reason.JSONTooDeep,
		strings.Repeat("1", 100): nil, strings.Repeat("1", 101): reason.NumberTooLong, "1e400": nil, "[1e-401]": reason.NumberTooLong,
	} {
		if err := exactjson.Check([]byte(text)); !errors.Is(err, want) {
			t.Errorf("%.20s: got %v, want %v", text, err, want)
		}
	}
}

// FuzzNumbers compares with exact fractions.
func FuzzNumbers(f *testing.F) {
	f.Add("19.99", "1999e-2")
	f.Add("100", "1E+2")
	f.Add("0.1", "0.10000000000000001")
	f.Fuzz(func(t *testing.T, a, b string) {
		x, okX := number(a)
		y, okY := number(b)
		if okX && okY && exactjson.Equal(jsontext.Value(a), jsontext.Value(b)) != (x.Cmp(y) == 0) {
			t.Errorf("%s and %s are compared wrongly", a, b)
		}
	})
}

func number(text string) (*big.Rat, bool) {
	if exactjson.Check([]byte(text)) != nil {
		return nil, false
	}
	return new(big.Rat).SetString(text)
}
