package rpc

import (
	"errors"
	"fmt"
	"net/url"
)

// param ties a parameter's name to the field that receives it.
type param struct {
	name    string
	field   field
	missing bool // required, and not given so far
}

func required(name string, f field) param { return param{name: name, field: f, missing: true} }
func optional(name string, f field) param { return param{name: name, field: f} }

func paramNames(params []param) []string {
	names := make([]string, len(params))
	for i, p := range params {
		names[i] = p.name
	}
	return names
}

func (p *param) set(decode func(field, []byte) error, text []byte) error {
	if err := decode(p.field, text); err != nil {
		return fmt.Errorf("parameter %s: %w", p.name, err)
	}
	p.missing = false
	return nil
}

type noParams struct{}

func (*noParams) list() []param { return nil }

// arguments are what a caller gave. Unknown names are ignored, as clients of
// other CometBFT versions need.
type arguments interface {
	fill(params []param) error
}

func bind(params []param, args arguments) error {
	if err := args.fill(params); err != nil {
		return err
	}
	for _, p := range params {
		if p.missing {
			return fmt.Errorf("parameter %s is missing", p.name)
		}
	}
	return nil
}

// jsonArguments are valid JSON, or empty. A null counts as not given.
type jsonArguments []byte

func (a jsonArguments) fill(params []param) error {
	switch {
	case len(a) == 0:
		return nil
	case a[0] == '{':
		return a.fillByName(params)
	case a[0] == '[':
		return a.fillByPosition(params)
	}
	return errors.New(`"params" must be an object or an array`)
}

func (a jsonArguments) fillByName(params []param) error {
	for name, value := range members(a) {
		for i := range params {
			if params[i].name != string(name) || isNull(value) {
				continue
			}
			if err := params[i].set(field.fromJSON, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a jsonArguments) fillByPosition(params []param) error {
	i := 0
	for value := range elements(a) {
		if i == len(params) {
			return fmt.Errorf("too many parameters: the route takes %v", paramNames(params))
		}
		if !isNull(value) {
			if err := params[i].set(field.fromJSON, value); err != nil {
				return err
			}
		}
		i++
	}
	return nil
}

// urlArguments come from a query or a form. One that is empty or null counts as not given.
type urlArguments url.Values

func (a urlArguments) fill(params []param) error {
	for i := range params {
		if text := url.Values(a).Get(params[i].name); text != "" && text != "null" {
			if err := params[i].set(field.fromURL, []byte(text)); err != nil {
				return err
			}
		}
	}
	return nil
}
