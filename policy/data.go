package policy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/util"

	"github.com/txngate/txngate/exchange/setting"
)

// parseData is stricter than OPA's own decoder, which reads broken JSON as YAML
// and takes the last of a repeated key. A limit that has become a string in that
// way would allow everything, since every number is less than a string.
func parseData(name string, text []byte) (document any, err error) {
	if strings.EqualFold(filepath.Ext(name), ".json") {
		err = checkJSON(name, text)
	} else {
		_, err = setting.ParseYAML(name, text)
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

// requireData refuses a policy that names data which nothing defines, if there
// are files that its author may have thought were data. With no such file it is
// left undefined, as in stock OPA.
func (p *Policy) requireData(unread []string) (err error) {
	if len(unread) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(p.compiler.Modules)) {
		for _, rule := range p.compiler.Modules[name].Rules {
			ast.WalkRefs(rule, func(ref ast.Ref) bool {
				if err == nil && name != libraryFile && ref.HasPrefix(ast.DefaultRootRef) && !p.defines(ref.GroundPrefix()) {
					err = fmt.Errorf("%s:%d: nothing defines %v, and %s is not read; name a data file data.json or data.yaml",
						rule.Location.File, rule.Location.Row, ref.GroundPrefix(), strings.Join(unread, " or "))
				}
				return false
			})
		}
	}
	return err
}

func (p *Policy) defines(ref ast.Ref) bool {
	if len(p.compiler.GetRulesDynamicWithOpts(ref, ast.RulesOptions{})) > 0 {
		return true
	}
	path, err := storage.NewPathForRef(ref)
	if err == nil {
		_, err = p.store.Read(context.Background(), p.txn, path)
	}
	return !storage.IsNotFound(err)
}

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
