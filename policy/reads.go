package policy

import (
	"iter"
	"maps"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Reads is a tree of the members that a policy can read from a value. The nil
// Reads reads nothing. Building only those members is most of what makes a
// check cheap.
type Reads struct {
	whole   bool
	members map[string]*Reads
}

// Everything reads a value whole.
func Everything() *Reads { return everything }

var everything = &Reads{whole: true}

// Member returns what is read of one member, or nil if nothing is.
func (r *Reads) Member(name string) *Reads {
	if r == nil || r.whole {
		return r
	}
	return r.members[name]
}

// Whole reports whether every member, at every depth, can be read.
func (r *Reads) Whole() bool { return r != nil && r.whole }

// Members yields the members that are read by name. It means nothing if [Reads.Whole].
func (r *Reads) Members() iter.Seq2[string, *Reads] { return maps.All(r.members) }

// readsOf finds every reference to the input. Compilation has resolved imports,
// so each starts at the root. A reference reads the whole of whatever its
// leading names lead to, which covers computed keys and `x := input` too.
func readsOf(modules map[string]*ast.Module) *Reads {
	root := new(Reads)
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skip bool) {
		switch node := node.(type) {
		case *ast.Import:
			return true
		case ast.Var:
			root.whole = root.whole || node.Equal(ast.InputRootDocument.Value)
		case ast.Ref:
			if node.HasPrefix(ast.InputRootRef) {
				root.add(node[1:])
				for _, key := range node[1:] {
					visitor.Walk(key)
				}
				return true
			}
		}
		return false
	})
	for _, module := range modules {
		visitor.Walk(module)
	}
	return root
}

func (r *Reads) add(path ast.Ref) {
	for _, key := range path {
		name, ok := key.Value.(ast.String)
		if !ok {
			break
		}
		if r.members == nil {
			r.members = map[string]*Reads{}
		}
		if r.members[string(name)] == nil {
			r.members[string(name)] = new(Reads)
		}
		r = r.members[string(name)]
	}
	r.whole = true
}
