package config

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/goccy/go-yaml/ast"

	"github.com/txngate/txngate/exchange/setting"
)

// These end aliases that multiply, or that contain themselves.
const (
	maxNodes = 1_000_000
	maxDepth = 64
)

// A decoder walks a parsed file. The YAML library's own decoder stops at the
// first mistake, and forgets where each key stood.
type decoder struct {
	*File
	targets map[*ast.AliasNode]ast.Node
	visited int
	depth   int
}

func newDecoder(f *File, root ast.Node) *decoder {
	d := &decoder{File: f, targets: map[*ast.AliasNode]ast.Node{}}
	ast.Walk(&aliasFinder{d.targets, map[string]ast.Node{}}, root)
	return d
}

// An aliasFinder ties each alias to the latest anchor of its name.
type aliasFinder struct {
	targets map[*ast.AliasNode]ast.Node
	anchors map[string]ast.Node
}

func (a *aliasFinder) Visit(node ast.Node) ast.Visitor {
	switch n := node.(type) {
	case *ast.AnchorNode:
		a.anchors[n.Name.GetToken().Value] = n.Value
	case *ast.AliasNode:
		a.targets[n] = a.anchors[n.Value.GetToken().Value]
	}
	return a
}

func (d *decoder) fail(key string, node ast.Node, err error) {
	if d.visited <= maxNodes+1 && len(d.mistakes) < 100 {
		d.mistakes = append(d.mistakes, mistake{placeOf(node), &setting.Problem{Key: key, Err: err}})
		d.excused = append(d.excused, key)
	}
}

// enter returns what a node stands for, or nil after a mistake. Call leave either way.
func (d *decoder) enter(key string, node ast.Node) ast.Node {
	d.depth++
	for {
		if d.visited++; d.visited > maxNodes || d.depth > maxDepth {
			d.fail(key, node, errors.New("is nested too deeply, or its aliases expand too far"))
			return nil
		}
		switch n := node.(type) {
		case *ast.AnchorNode:
			node = n.Value
		case *ast.TagNode:
			if n.Start.Value == "!!str" && n.Value != nil {
				return &ast.StringNode{BaseNode: n.BaseNode, Token: n.Start, Value: n.Value.GetToken().Value}
			}
			node = n.Value
		case *ast.LiteralNode:
			return n.Value
		case *ast.AliasNode:
			if node = d.targets[n]; node == nil {
				d.fail(key, n, fmt.Errorf("no anchor &%s comes before this alias; quote a value that starts with *", n.Value.GetToken().Value))
				return nil
			}
		default:
			return node
		}
	}
}

func (d *decoder) leave() { d.depth-- }

type entry struct {
	name       string
	key, value ast.Node
}

// entries returns a mapping's own entries, and then those that it merges in.
func (d *decoder) entries(key string, node ast.Node) []entry {
	mapping, ok := node.(*ast.MappingNode)
	if !ok {
		d.fail(key, node, errors.New("must be a mapping of keys to values"))
		return nil
	}
	var own, merged []entry
	for _, pair := range mapping.Values {
		if pair.Key.IsMergeKey() {
			merged = append(merged, d.merge(key, pair.Value)...)
			continue
		}
		if name := d.enter(key, pair.Key); name != nil {
			own = append(own, entry{literal(name), pair.Key, pair.Value})
		}
		d.leave()
	}
	for _, e := range merged {
		if !slices.ContainsFunc(own, func(o entry) bool { return o.name == e.name }) {
			own = append(own, e)
		}
	}
	return own
}

func (d *decoder) merge(key string, node ast.Node) (all []entry) {
	defer d.leave()
	switch source := d.enter(key, node).(type) {
	case nil:
	case *ast.SequenceNode:
		for _, each := range source.Values {
			all = append(all, d.merge(key, each)...)
		}
	default:
		all = d.entries(key, source)
	}
	return all
}

// literal returns a scalar as it is written, so that the id 007 keeps its zeros.
func literal(node ast.Node) string {
	if text, ok := node.(*ast.StringNode); ok {
		return text.Value
	}
	return node.GetToken().Value
}

var variable = regexp.MustCompile(`\$?\$\{([A-Za-z_][A-Za-z0-9_]*)(:-[^}]*)?\}`)

// text returns a scalar with ${NAME} and ${NAME:-default} filled in. $${ stands for ${.
func text(node ast.Node) (_ string, err error) {
	if _, ok := node.(ast.ScalarNode); !ok {
		return "", errors.New("must be a single value, not a list or a mapping")
	}
	return variable.ReplaceAllStringFunc(literal(node), func(match string) string {
		parts := variable.FindStringSubmatch(match)
		switch value := os.Getenv(parts[1]); {
		case strings.HasPrefix(match, "$$"):
			return match[1:]
		case value != "":
			return value
		case parts[2] == "":
			err = fmt.Errorf("the environment variable %s is unset or empty; set it, or write ${%[1]s:-default}", parts[1])
		}
		return strings.TrimPrefix(parts[2], ":-")
	}), err
}

// freeForm returns a node as JSON, in which a number keeps every digit.
func (d *decoder) freeForm(key string, node ast.Node) (value jsontext.Value) {
	defer d.leave()
	var err error
	switch n := d.enter(key, node).(type) {
	case nil, *ast.NullNode:
		value = jsontext.Value("null")
	case *ast.MappingNode:
		members := map[string]jsontext.Value{}
		for _, e := range d.entries(key, n) {
			members[e.name] = d.freeForm(key+"."+e.name, e.value)
		}
		value, err = json.Marshal(members, json.Deterministic(true))
	case *ast.SequenceNode:
		elements := make([]jsontext.Value, len(n.Values))
		for i, element := range n.Values {
			elements[i] = d.freeForm(key, element)
		}
		value, err = json.Marshal(elements)
	case *ast.BoolNode:
		value, err = json.Marshal(n.Value)
	case *ast.IntegerNode, *ast.FloatNode:
		if value = jsontext.Value(literal(n)); !value.IsValid() {
			err = errors.New("is not a number as JSON writes it; quote it if it is text")
		}
	default:
		var s string
		if s, err = text(n); err == nil {
			value, err = json.Marshal(s)
		}
	}
	if err != nil {
		d.fail(key, node, err)
		return jsontext.Value("null")
	}
	return value
}
