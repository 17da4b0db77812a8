package policy

import (
	_ "embed"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/open-policy-agent/opa/v1/ast"
)

var (
	//go:embed input.schema.json
	requestSchema []byte
	//go:embed issuance.schema.json
	issuanceSchema []byte
)

// A schema is as much of a JSON Schema as it takes to add a member.
type schema struct {
	Properties map[string]*schema `json:"properties,omitzero"`
	Keywords   map[string]any     `json:",embed"`
}

func inputSchema(env Environment, claims []string) (*ast.SchemaSet, error) {
	var input schema
	if err := json.Unmarshal(requestSchema, &input); err != nil {
		return nil, err
	}
	token := input.Properties["token"]
	for _, claim := range claims {
		token.accept(claim)
	}
	if env.Issuance {
		input = schema{}
		if err := json.Unmarshal(issuanceSchema, &input); err != nil {
			return nil, err
		}
		input.Properties["token"] = token
	}
	var document any
	data, err := json.Marshal(&input)
	if err == nil {
		err = json.Unmarshal(data, &document)
	}
	set := ast.NewSchemaSet()
	set.Put(ast.SchemaRootRef, document)
	return set, err
}

// accept lets the member at a dotted path have any value.
func (s *schema) accept(path string) {
	name, rest, _ := strings.Cut(path, ".")
	switch {
	case s.Properties == nil: // it takes any member already
	case s.Properties[name] != nil && rest != "":
		s.Properties[name].accept(rest)
	default:
		s.Properties[path], s.Properties[name] = &schema{}, &schema{} // a claim's own name may hold dots
	}
}
