package jsonrpc

import (
	"errors"
	"fmt"
	"net/url"
)

// Params is a pointer to a struct that lists its fields as parameters, in their positional order.
type Params[P any] interface {
	*P
	List() []Param
}

// Param ties a parameter's name to the field that receives it.
type Param struct {
	name    string
	field   Field
	missing bool // required, and not given so far
}

// Required is a parameter without which the call is refused.
func Required(name string, f Field) Param { return Param{name: name, field: f, missing: true} }

// Optional is a parameter whose field stays zero unless it is given.
func Optional(name string, f Field) Param { return Param{name: name, field: f} }

func paramNames(params []Param) []string {
	names := make([]string, len(params))
	for i, p := range params {
		names[i] = p.name
	}
	return names
}

func (p *Param) set(decode func(Field, []byte) error, text []byte) error {
	if err := decode(p.field, text); err != nil {
		return fmt.Errorf("parameter %s: %w", p.name, err)
	}
	p.missing = false
	return nil
}

// NoParams are the Params of a route that takes none.
type NoParams struct{}

// List implements Params.
func (*NoParams) List() []Param { return nil }

// arguments are what a caller gave. Unknown names are ignored, as clients of
// other CometBFT versions need.
type arguments interface {
	fill(params []Param) error
}

func bind(params []Param, args arguments) error {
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

func (a jsonArguments) fill(params []Param) error {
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

func (a jsonArguments) fillByName(params []Param) error {
	for name, value := range members(a) {
		for i := range params {
			if params[i].name != string(name) || isNull(value) {
				continue
			}
			if err := params[i].set(Field.FromJSON, value); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a jsonArguments) fillByPosition(params []Param) error {
	i := 0
	for value := range elements(a) {
		if i == len(params) {
			return fmt.Errorf("too many parameters: the route takes %v", paramNames(params))
		}
		if !isNull(value) {
			if err := params[i].set(Field.FromJSON, value); err != nil {
				return err
			}
		}
		i++
	}
	return nil
}

// urlArguments come from a query or a form. One that is empty or null counts as not given.
type urlArguments url.Values

func (a urlArguments) fill(params []Param) error {
	for i := range params {
		if text := url.Values(a).Get(params[i].name); text != "" && text != "null" {
			if err := params[i].set(Field.FromURL, []byte(text)); err != nil {
				return err
			}
		}
	}
	return nil
}
