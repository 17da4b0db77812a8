package setting

import (
	"errors"
	"fmt"
	"io"
)

// Resources are what one configuration has opened, such as key sets and
// connections. A reload takes over those whose settings did not change, and so
// goes on working while their servers are down.
type Resources map[string]io.Closer

// Open adds the resource with these settings to r. It calls open only if
// neither r nor last has one.
func Open[S any, R io.Closer](r, last Resources, settings S, open func() (R, error)) (resource R, err error) {
	key := fmt.Sprintf("%T %#v", resource, settings)
	resource, ok := r[key].(R)
	if !ok {
		resource, ok = last[key].(R)
	}
	if !ok {
		if resource, err = open(); err != nil {
			return resource, err
		}
	}
	r[key] = resource
	return resource, nil
}

// CloseExcept closes the resources that kept does not share.
func (r Resources) CloseExcept(kept Resources) error {
	var errs []error
	for key, resource := range r {
		if kept[key] == nil {
			errs = append(errs, resource.Close())
		}
	}
	return errors.Join(errs...)
}
