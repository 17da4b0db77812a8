package route

import (
	"fmt"
	"slices"
	"strings"
)

// spellings returns a pattern with its method in upper case and its host in
// lower case, and the same with its path in lower case too.
func spellings(pattern string) (exact, folded string) {
	head, path, ok := strings.Cut(strings.Join(strings.Fields(pattern), " "), "/")
	if !ok {
		return pattern, pattern
	}
	method, host, ok := strings.Cut(head, " ")
	if head = strings.ToLower(head); ok {
		head = strings.ToUpper(method) + " " + strings.ToLower(host)
	}
	return head + "/" + path, head + "/" + strings.ToLower(path)
}

var methods = strings.Fields("GET HEAD POST PUT PATCH DELETE OPTIONS TRACE CONNECT QUERY PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT SEARCH PURGE")

// checkPattern refuses the syntax of other routers, which ServeMux would take
// literally. Such a route would never match, and leave its requests to a weaker one.
func checkPattern(pattern string) error {
	head, path, _ := strings.Cut(pattern, "/")
	method, host, ok := strings.Cut(head, " ")
	if !ok {
		method, host = "GET", head
	}
	var fix string
	switch {
	case !slices.Contains(methods, method):
		fix = "name one method, or none for all"
	case strings.ContainsAny(host, ":*"):
		fix = "a host has no scheme, port or wildcard"
	case host != "" && host != "localhost" && !strings.Contains(host, "."):
		fix = "start the path with a slash; for a host with no dot, use when: {header.host: NAME}"
	case strings.Contains(path, "*") || strings.Contains("/"+path, "/:"):
		fix = "write {name} for one segment, and end in a slash for all that is below"
	case strings.Contains(path, "?"):
		fix = "select on the query with when"
	default:
		return nil
	}
	return fmt.Errorf("%q would not match what it seems to; %s", pattern, fix)
}
