// Package exactjson checks and compares JSON without passing numbers through
// floating point, so that every digit of an id or an amount counts.
package exactjson

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/reason"
)

// Limits that keep comparison and policy evaluation cheap.
const (
	maxDepth        = 64
	maxNumberLength = 100
	maxExponent     = 400 // beyond every float64
)

// Check reports whether data is one JSON value within the limits on depth and
// number length. Only an error for a limit carries a [reason.Code].
// Repeated names are left to the caller.
func Check(data []byte) error {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true))
	for {
		if err := checkNext(dec); err != nil {
			return err
		}
		if dec.StackDepth() == 0 {
			break
		}
	}
	if _, err := dec.ReadToken(); !errors.Is(err, io.EOF) {
		return errSyntax
	}
	return nil
}

// errSyntax stands in for the decoder's errors, which quote their input.
var errSyntax = errors.New("not valid JSON")

func checkNext(dec *jsontext.Decoder) error {
	if dec.PeekKind() == jsontext.KindNumber {
		number, err := dec.ReadValue()
		if err != nil {
			return errSyntax
		}
		return checkNumber(number)
	}
	if _, err := dec.ReadToken(); err != nil {
		return errSyntax
	}
	if dec.StackDepth() > maxDepth {
		return reason.JSONTooDeep.Because("more than %d levels", maxDepth)
	}
	return nil
}

func checkNumber(number []byte) error {
	if len(number) > maxNumberLength {
		return reason.NumberTooLong.Because("more than %d characters", maxNumberLength)
	}
	if i := bytes.IndexAny(number, "eE"); i >= 0 {
		if exp, err := strconv.Atoi(string(number[i+1:])); err != nil || exp > maxExponent || exp < -maxExponent {
			return reason.NumberTooLong.Because("an exponent beyond %d", maxExponent)
		}
	}
	return nil
}

// Text returns a string's contents, or a number or boolean as it is written.
// Other values have no text.
func Text(v jsontext.Value) (string, bool) {
	switch v.Kind() {
	case jsontext.KindString:
		text, err := jsontext.AppendUnquote(nil, v)
		return string(text), err == nil
	case jsontext.KindNumber, jsontext.KindTrue, jsontext.KindFalse:
		return string(v), true
	default:
		return "", false
	}
}

// Equal reports whether a and b have the same type and exactly the same value.
// Spelling does not count: 1.50 equals 15e-1, and members may come in any order.
// An absent value equals nothing.
func Equal(a, b jsontext.Value) bool {
	if a.Kind() != b.Kind() || a.Kind() == jsontext.KindInvalid {
		return false
	}
	if bytes.Equal(a, b) {
		return true
	}
	switch a.Kind() {
	case jsontext.KindString:
		x, okX := Text(a)
		y, okY := Text(b)
		return okX && okY && x == y
	case jsontext.KindNumber:
		return checkNumber(a) == nil && checkNumber(b) == nil && parseDecimal(string(a)) == parseDecimal(string(b))
	case jsontext.KindBeginArray:
		var x, y []jsontext.Value
		return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && slices.EqualFunc(x, y, Equal)
	case jsontext.KindBeginObject:
		var x, y map[string]jsontext.Value
		return json.Unmarshal(a, &x) == nil && json.Unmarshal(b, &y) == nil && maps.EqualFunc(x, y, Equal)
	default:
		return false
	}
}

// A decimal is the one spelling of a number: its significant digits, and the
// power of ten that scales them.
type decimal struct {
	negative bool
	digits   string
	exponent int
}

func parseDecimal(number string) decimal {
	mantissa, exp, _ := strings.Cut(strings.ToLower(number), "e")
	mantissa, negative := strings.CutPrefix(mantissa, "-")
	whole, fraction, _ := strings.Cut(mantissa, ".")
	padded := strings.TrimLeft(whole+fraction, "0")
	digits := strings.TrimRight(padded, "0")
	if digits == "" {
		return decimal{}
	}
	exponent, _ := strconv.Atoi(exp) // zero when there is none
	return decimal{negative, digits, exponent - len(fraction) + len(padded) - len(digits)}
}
