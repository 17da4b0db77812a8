package policy

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	yaml "github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/txngate/txngate/exchange/setting/yamlfile"
)

// parseData is stricter than OPA's own decoder, which reads broken JSON as YAML
// and takes the last of a repeated key. A limit that has become a string in that
// way would allow everything, since every number is less than a string.
func parseData(name string, text []byte) (document any, err error) {
	if strings.EqualFold(filepath.Ext(name), ".json") {
		err = checkJSON(name, text)
	} else {
		err = checkYAML(name, text)
	}
	if err != nil {
		return nil, err
	}
	if err := util.Unmarshal(text, &document); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if document == nil {
		return nil, fmt.Errorf("%s: is empty; write {} or delete it", name)
	}
	return document, nil
}

func checkJSON(name string, text []byte) error {
	_, err := jsontext.AppendFormat(nil, text)
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		line := 1 + bytes.Count(text[:min(int(syntax.ByteOffset), len(text))], []byte("\n"))
		return fmt.Errorf("%s:%d: is not JSON with unique names: %w", name, line, syntax.Err)
	}
	return err
}

// checkYAML also refuses a number with separators, which YAML takes for a string.
func checkYAML(name string, text []byte) error {
	root, err := yamlfile.Parse(name, text)
	if err != nil {
		return err
	}
	for _, node := range yaml.Filter(yaml.StringType, root) {
		if t := node.GetToken(); t.Type == token.StringType && t.PreviousType() != token.TagType && groupedNumber.MatchString(t.Value) {
			return fmt.Errorf("%s:%d: %s would be read as text; drop its separators for a number, or quote it", name, t.Position.Line, t.Value)
		}
	}
	return nil
}

var groupedNumber = regexp.MustCompile(`^[-+]?\d+(\.\d+)*([,'’ \x{a0}\x{202f}]\d+)+(\.\d+)?$`)

// put merges a document into data at a path, unless it would replace a value.
func put(data map[string]any, path []string, document any) bool {
	for _, name := range slices.Backward(path) {
		document = map[string]any{name: document}
	}
	members, ok := document.(map[string]any)
	for name, value := range members {
		if existing, taken := data[name]; !taken {
			data[name] = value
		} else if nested, isObject := existing.(map[string]any); !isObject || !put(nested, nil, value) {
			return false
		}
	}
	return ok
}
