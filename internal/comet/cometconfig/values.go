// Package cometconfig translates the settings of CometBFT v0.38 to v0.40 into Rowcast's.
// It reads no file, and deals in text: package node parses the result as it would a flag.
package cometconfig

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/config"
)

// Values are CometBFT's settings as text, by keys such as "rpc.laddr". The items of a list
// are joined by commas, but tables in a list are numbered: "p2p.libp2p.bootstrap_peers.0.id".
type Values map[string]string

// FromTOML takes a decoded file. Keys lose their case, as they do in CometBFT.
func FromTOML(root map[string]any) Values {
	v := Values{}
	v.add("", reflect.ValueOf(root))
	return v
}

// FromConfig goes by the struct's tags, so that it finds the keys of whichever version is linked.
func FromConfig(c *config.Config) Values {
	v := Values{}
	v.add("", reflect.ValueOf(c))
	return v
}

func (v Values) add(key string, value reflect.Value) {
	within := func(name string) string { return strings.Trim(key+"."+strings.ToLower(name), ".") }
	if value.Kind() == reflect.Interface || value.Kind() == reflect.Pointer {
		value = value.Elem()
	}
	if !value.IsValid() {
		return
	}
	if text, ok := value.Interface().(fmt.Stringer); ok { // a duration, or a date
		v[key] = text.String()
		return
	}
	switch value.Kind() {
	case reflect.Struct:
		for field, inner := range value.Fields() {
			if tag, ok := field.Tag.Lookup("mapstructure"); ok && tag != "home" {
				v.add(within(strings.TrimSuffix(tag, ",squash")), inner)
			}
		}
	case reflect.Map:
		for name, inner := range value.Seq2() {
			v.add(within(name.String()), inner)
		}
	case reflect.Slice:
		var items []string
		for i := range value.Len() {
			place := within(strconv.Itoa(i))
			v.add(place, value.Index(i))
			if item, isPlain := v[place]; isPlain {
				items = append(items, item)
				delete(v, place)
			}
		}
		v[key] = strings.Join(items, ",")
	default:
		v[key] = fmt.Sprint(value.Interface())
	}
}

func (v Values) keys() []string { return slices.Sorted(maps.Keys(v)) }

// WithDefaults fills in the keys that are left out, as CometBFT does.
func (v Values) WithDefaults() Values {
	all := FromConfig(config.DefaultConfig())
	maps.Copy(all, v)
	return all
}
