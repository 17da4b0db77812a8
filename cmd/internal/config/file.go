package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/txngate/txngate/exchange/setting"
)

const maxFileSize = 8 << 20

// A File is where a configuration came from.
type File struct {
	path string
	// Watched are the files and folders whose change calls for a reload.
	Watched []string

	places     map[string]place // of each key
	mistakes   []mistake        // found while decoding
	excused    []string         // keys that a mistake has left unset
	unreadable bool
}

type place struct{ line, column int }

func placeOf(node ast.Node) place {
	if node == nil || node.GetToken() == nil {
		return place{}
	}
	return place{node.GetToken().Position.Line, node.GetToken().Position.Column}
}

type mistake struct {
	place
	err error
}

// read decodes the file at path into a struct with yaml tags.
func read[T any](path string, into *T) *File {
	f := &File{path: path, Watched: []string{path}, places: map[string]place{}}
	root, at, err := parse(path)
	if err != nil {
		f.unreadable, f.mistakes = true, []mistake{{at, err}}
		return f
	}
	d := newDecoder(f, root)
	d.decode("", root, reflect.ValueOf(into).Elem(), "")
	return f
}

func parse(path string) (root ast.Node, at place, err error) {
	text, err := setting.ReadText(path)
	switch {
	case err != nil:
		return nil, at, err
	case len(text) > maxFileSize:
		return nil, at, fmt.Errorf("is larger than %d bytes", maxFileSize)
	case jsontext.Value(text).IsValid(): // YAML takes JSON, but not its tabs
		text = bytes.ReplaceAll(text, []byte("\t"), []byte(" "))
	}
	defer func() {
		if recover() != nil { // a reload must survive the parser's bugs
			root, err = nil, errors.New("is not YAML or JSON")
		}
	}()
	file, err := parser.ParseBytes(text, 0)
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		position := syntax.GetToken().Position
		return nil, place{position.Line, position.Column}, errors.New(syntax.GetMessage() + hint(syntax.GetMessage(), text))
	}
	if err != nil {
		return nil, at, err
	}
	for _, document := range file.Docs {
		switch document.Body.(type) {
		case nil, *ast.CommentGroupNode, *ast.DirectiveNode:
		default:
			if root != nil {
				return nil, placeOf(document.Body), errors.New("a second document starts here; keep one to a file")
			}
			root = document.Body
		}
	}
	if root == nil {
		return nil, at, errors.New("is empty")
	}
	return root, at, nil
}

// hint guesses the fix for the parser's message.
func hint(message string, text []byte) string {
	switch {
	case bytes.Contains(text, []byte(":\u00a0")):
		return "; the file has a no-break space after a colon, where a plain one is needed"
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("//")):
		return "; a comment starts with #"
	case strings.Contains(message, "\t"), strings.Contains(message, `\t`):
		return "; indent with spaces"
	case strings.Contains(message, "must be specified"):
		return "; inside {…} or […], quote a value that has braces of its own"
	default:
		return ""
	}
}

// Locate gives each [*setting.Problem] in err its file and line.
func (f *File) Locate(err error) error {
	return (&File{path: f.path, places: f.places}).report(err)
}

// report joins the file's own mistakes with the problems in err, in the order of their lines.
func (f *File) report(err error) error {
	all := slices.Clone(f.mistakes)
	problems := setting.NewProblems()
	problems.Add(err)
	if joined, ok := problems.Err().(interface{ Unwrap() []error }); ok {
		for _, each := range joined.Unwrap() {
			if p, ok := errors.AsType[*setting.Problem](each); ok && !f.excuses(p.Key) {
				all = append(all, mistake{f.nearest(p.Key), p})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b mistake) int { return cmp.Or(a.line-b.line, a.column-b.column) })
	errs := make([]error, len(all))
	for i, m := range all {
		switch {
		case m.line > 0:
			errs[i] = fmt.Errorf("%s:%d:%d: %w", f.path, m.line, m.column, m.err)
		case strings.Contains(m.err.Error(), f.path):
			errs[i] = m.err
		default:
			errs[i] = fmt.Errorf("%s: %w", f.path, m.err)
		}
	}
	return errors.Join(errs...)
}

// excuses reports whether a problem only follows from a mistake that is reported already.
func (f *File) excuses(key string) bool {
	return slices.ContainsFunc(f.excused, func(unset string) bool {
		rest, below := strings.CutPrefix(key, unset)
		return below && (unset == "" || rest == "" || rest[0] == '.' || rest[0] == '[')
	})
}

// nearest returns the place of a key or, if it is missing, of what should hold it.
func (f *File) nearest(key string) place {
	for key != "" {
		if at, ok := f.places[key]; ok {
			return at
		}
		key = key[:max(strings.LastIndexAny(key, ".["), 0)]
	}
	return place{1, 1}
}
