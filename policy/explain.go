package policy

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// Explain returns a line for each of the policy's own rules that an input leads
// to: that it held, or the condition at which it failed.
func (p *Policy) Explain(ctx context.Context, input *ast.Term) []string {
	trace := topdown.NewBufferTracer()
	// The caller has the outcome from Eval; this run is for its trace.
	_, _ = p.run(ctx, p.newQuery(input).WithQueryTracer(trace).WithIndexing(false).WithEarlyExit(false))

	outcomes := map[*ast.Rule]*outcome{}
	byQuery := map[uint64]*outcome{}
	for _, event := range *trace {
		switch node := event.Node.(type) {
		case *ast.Rule:
			if node.Default || node.Location.File == libraryFile {
				continue
			}
			o := cmp.Or(outcomes[node], &outcome{rule: node})
			o.held = o.held || event.Op == topdown.ExitOp
			outcomes[node], byQuery[event.QueryID] = o, o
		case *ast.Expr:
			if o := byQuery[event.QueryID]; o != nil && event.Op == topdown.FailOp && node.Location != nil {
				o.failedAt = max(o.failedAt, node.Location.Row)
			}
		}
	}
	var lines []string
	for _, rule := range slices.SortedFunc(maps.Keys(outcomes), func(a, b *ast.Rule) int { return a.Location.Compare(b.Location) }) {
		lines = append(lines, outcomes[rule].String())
	}
	return lines
}

type outcome struct {
	rule     *ast.Rule
	held     bool
	failedAt int // the furthest line that failed
}

func (o *outcome) String() string {
	at, name := o.rule.Location, o.rule.Head.Ref()
	if o.held {
		return fmt.Sprintf("%s:%d: %v held", at.File, at.Row, name)
	}
	lines := strings.Split(string(at.Text), "\n")
	offset := min(max(o.failedAt-at.Row, 0), len(lines)-1)
	return fmt.Sprintf("%s:%d: %v failed at: %s", at.File, at.Row+offset, name, strings.TrimSpace(lines[offset]))
}
