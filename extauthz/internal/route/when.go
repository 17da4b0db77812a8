package route

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/txngate/txngate/exchange/exactjson"
	"github.com/txngate/txngate/exchange/reason"
	"github.com/txngate/txngate/exchange/setting"
	"github.com/txngate/txngate/extauthz/internal/request"
)

// A condition holds if a value of the request is one of the choices.
type condition struct {
	source
	choices  []jsontext.Value
	texts    []string // of the choices
	orAbsent bool     // null is among them
}

const absent = "(absent)"

type conditions []condition

func parseConditions(p setting.Problems, when map[string][]jsontext.Value, pattern string) conditions {
	var all conditions
	for _, text := range slices.Sorted(maps.Keys(when)) {
		s, err := parseSource(text, pattern)
		p.At(text).Add(err)
		p.At(text).Require(len(when[text]) > 0, "the value, or list of values, that selects this route")
		s.optional = true
		c := condition{source: s, choices: when[text]}
		for _, choice := range c.choices {
			choiceText, scalar := exactjson.Text(choice)
			if choice.Kind() == jsontext.KindNull {
				choiceText, c.orAbsent = absent, true
			} else if !scalar {
				p.At(text).Addf("must be a string, a number, a boolean or a list of those")
			}
			c.texts = append(c.texts, choiceText)
		}
		all = append(all, c)
	}
	return all
}

func (all conditions) String() string {
	var parts []string
	for _, c := range all {
		parts = append(parts, c.text+"="+strings.Join(c.texts, "|"))
	}
	return strings.Join(parts, " ")
}

// hold is false if any condition is. Otherwise one that cannot be told is an
// error, so that a request cannot slip past this route to a weaker one.
func (all conditions) hold(r *request.Request) (bool, error) {
	var doubt error
	for i := range all {
		ok, err := all[i].holds(r)
		if !ok && err == nil {
			return false, nil
		}
		doubt = cmp.Or(doubt, err)
	}
	return doubt == nil, doubt
}

func (c *condition) holds(r *request.Request) (bool, error) {
	v, err := c.value(r)
	if err != nil || v.JSON == nil || v.JSON.Kind() == jsontext.KindNull {
		return err == nil && c.orAbsent, err
	}
	text, scalar := exactjson.Text(v.JSON)
	if scalar && text != absent && slices.Contains(c.texts, text) || slices.ContainsFunc(c.choices, v.Equals) {
		return true, nil
	}
	near := func(choice string) bool { return strings.EqualFold(choice, strings.TrimSpace(text)) }
	if !scalar || slices.ContainsFunc(c.texts, near) {
		return false, reason.ValueAmbiguous.Because("%s is not a scalar, or differs from a route's value only by case or spaces", c.text)
	}
	return false, nil
}

// exclude reports whether no request can meet both.
func (all conditions) exclude(others conditions) bool {
	for _, a := range all {
		for _, b := range others {
			if a.text == b.text && !slices.ContainsFunc(a.texts, func(t string) bool { return slices.Contains(b.texts, t) }) {
				return true
			}
		}
	}
	return false
}
