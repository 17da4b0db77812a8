// Package yamlfile parses the YAML of configuration files and policy data, and
// refuses what other parsers would silently read in part.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// Parse returns the one document of a YAML or JSON file, whose keys must be
// unique. An error starts with the file's name and the place.
func Parse(name string, text []byte) (root ast.Node, err error) {
	if jsontext.Value(text).IsValid() { // YAML takes JSON, but not its tabs
		text = bytes.ReplaceAll(text, []byte("\t"), []byte(" "))
	}
	defer func() {
		if recover() != nil { // a reload must survive the parser's bugs
			root, err = nil, fmt.Errorf("%s: is not YAML or JSON", name)
		}
	}()
	at := func(t *token.Token, message string) error {
		return fmt.Errorf("%s:%d:%d: %s", name, t.Position.Line, t.Position.Column, message)
	}
	tokens := lexer.Tokenize(string(text))
	if t := secondDocument(tokens); t != nil {
		return nil, at(t, "a second document starts here; keep one to a file")
	}
	file, err := parser.Parse(tokens, 0)
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		return nil, at(syntax.GetToken(), syntax.GetMessage()+hint(syntax.GetMessage(), text))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	for _, document := range file.Docs {
		switch document.Body.(type) {
		case nil, *ast.CommentGroupNode, *ast.DirectiveNode:
		default:
			return document.Body, nil
		}
	}
	return nil, fmt.Errorf("%s: is empty", name)
}

// secondDocument returns the first token of any content after the first document.
// The parser cannot tell: it drops whatever follows an empty document.
func secondDocument(tokens token.Tokens) *token.Token {
	var started, ended bool
	directiveLine := -1
	for _, t := range tokens {
		switch {
		case t.Type == token.DirectiveType:
			directiveLine = t.Position.Line
		case t.Type == token.CommentType, t.Position.Line == directiveLine:
		case t.Type == token.DocumentHeaderType:
			started, ended = true, started
		case t.Type == token.DocumentEndType:
			started, ended = true, true
		case ended:
			return t
		default:
			started = true
		}
	}
	return nil
}

// hint guesses the fix for the parser's message.
func hint(message string, text []byte) string {
	switch {
	case bytes.Contains(text, []byte(":\u00a0")):
		return "; the file has a no-break space after a colon, where a plain one is needed"
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("//")):
		return "; a comment starts with #"
	case bytes.Contains(text, []byte("```")):
		return "; remove the Markdown fence"
	case strings.Contains(message, "\t"), strings.Contains(message, `\t`):
		return "; indent with spaces"
	case strings.Contains(message, "must be specified"):
		return "; inside {…} or […], quote a value that has braces of its own"
	default:
		return ""
	}
}
