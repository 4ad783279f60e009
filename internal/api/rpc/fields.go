package rpc

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/comet"
)

// field is a type of parameter. CometBFT spells each one way in JSON and
// another in a URL. Only fromURL may keep its text.
type field interface {
	fromJSON(text []byte) error
	fromURL(text []byte) error
}

// intField is a whole number, quoted or not.
type intField struct {
	value int64
	given bool
}

func (f *intField) fromURL(text []byte) error { return f.fromJSON(text) }

func (f *intField) fromJSON(text []byte) error {
	value, err := strconv.ParseInt(string(trimQuotes(text)), 10, 64)
	if err != nil {
		return fmt.Errorf("want a whole number that fits 64 bits, got %.40q", trimQuotes(text))
	}
	*f = intField{value: value, given: true}
	return nil
}

// boolField is true or false, quoted or not.
type boolField bool

func (f *boolField) fromURL(text []byte) error { return f.fromJSON(text) }

func (f *boolField) fromJSON(text []byte) error {
	word := string(trimQuotes(text))
	if word != "true" && word != "false" {
		return fmt.Errorf("want true or false, got %.40q", word)
	}
	*f = word == "true"
	return nil
}

// stringField is text. In a URL it may also be bare, or hex after 0x.
type stringField string

func (f *stringField) fromJSON(text []byte) error {
	value, err := unquote(text)
	*f = stringField(value)
	return err
}

func (f *stringField) fromURL(text []byte) (err error) {
	if _, isHex := cutHexPrefix(text); isHex || isQuoted(text) {
		text, err = urlBytes(text)
	}
	*f = stringField(text)
	return err
}

// base64Field is bytes that JSON has in base64, or as an array of numbers.
type base64Field []byte

func (f *base64Field) fromURL(text []byte) (err error) {
	if isArray(text) {
		return f.fromJSON(text)
	}
	*f, err = urlBytes(text)
	return err
}

func (f *base64Field) fromJSON(text []byte) error {
	if isArray(text) {
		if json.Unmarshal(text, (*[]byte)(f)) != nil {
			return errors.New("want an array of numbers from 0 to 255")
		}
		return nil
	}
	digits, err := unquote(text)
	if err != nil {
		return err
	}
	if *f, err = base64.StdEncoding.AppendDecode([]byte{}, digits); err != nil {
		return fmt.Errorf("want base64: %w", err)
	}
	return nil
}

// hexField is bytes that JSON has in hex, with or without 0x.
type hexField []byte

func (f *hexField) fromURL(text []byte) (err error) {
	*f, err = urlBytes(text)
	return err
}

func (f *hexField) fromJSON(text []byte) error {
	digits, err := unquote(text)
	if err != nil {
		return err
	}
	digits, _ = cutHexPrefix(digits)
	*f, err = decodeHex(digits)
	return err
}

// hashField is a hash in any spelling, which its length makes unambiguous.
type hashField chain.Hash

func (f *hashField) fromURL(text []byte) error {
	if isArray(text) {
		var raw base64Field
		if err := raw.fromJSON(text); err != nil {
			return err
		}
		text = hex.AppendEncode(nil, raw)
	}
	hash, err := comet.ParseHash(string(trimQuotes(text)))
	*f = hashField(hash)
	return err
}

func (f *hashField) fromJSON(text []byte) error {
	if isArray(text) {
		return f.fromURL(text)
	}
	digits, err := unquote(text)
	if err != nil {
		return err
	}
	return f.fromURL(digits)
}

// urlBytes refuses bare text, which could as well be meant as hex or base64.
func urlBytes(text []byte) ([]byte, error) {
	if digits, ok := cutHexPrefix(text); ok {
		return decodeHex(digits)
	}
	if !isQuoted(text) {
		return nil, errors.New(`want "text" in double quotes, or hex after 0x; in a shell, put the URL in single quotes`)
	}
	return unquote(text)
}

func decodeHex(digits []byte) ([]byte, error) {
	value, err := hex.AppendDecode([]byte{}, digits)
	if err != nil {
		return nil, fmt.Errorf("want hex: %w", err)
	}
	return value, nil
}

func cutHexPrefix(text []byte) (digits []byte, found bool) {
	if len(text) >= 2 && bytes.EqualFold(text[:2], []byte("0x")) {
		return text[2:], true
	}
	return text, false
}

func trimQuotes(text []byte) []byte {
	if isQuoted(text) {
		return text[1 : len(text)-1]
	}
	return text
}
