package jsonrpc

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
)

// Field is a type of parameter. CometBFT spells each one way in JSON and
// another in a URL. Only FromURL may keep its text.
type Field interface {
	FromJSON(text []byte) error
	FromURL(text []byte) error
}

// IntField is a whole number, quoted or not.
type IntField struct {
	Value int64
	Given bool
}

// FromURL implements Field.
func (f *IntField) FromURL(text []byte) error { return f.FromJSON(text) }

// FromJSON implements Field.
func (f *IntField) FromJSON(text []byte) error {
	value, err := strconv.ParseInt(string(trimQuotes(text)), 10, 64)
	if err != nil {
		return fmt.Errorf("want a whole number that fits 64 bits, got %.40q", trimQuotes(text))
	}
	*f = IntField{Value: value, Given: true}
	return nil
}

// BoolField is true or false, quoted or not.
type BoolField bool

// FromURL implements Field.
func (f *BoolField) FromURL(text []byte) error { return f.FromJSON(text) }

// FromJSON implements Field.
func (f *BoolField) FromJSON(text []byte) error {
	word := string(trimQuotes(text))
	if word != "true" && word != "false" {
		return fmt.Errorf("want true or false, got %.40q", word)
	}
	*f = word == "true"
	return nil
}

// StringField is text. In a URL it may also be bare, or hex after 0x.
type StringField string

// FromJSON implements Field.
func (f *StringField) FromJSON(text []byte) error {
	value, err := unquote(text)
	*f = StringField(value)
	return err
}

// FromURL implements Field.
func (f *StringField) FromURL(text []byte) (err error) {
	if _, isHex := cutHexPrefix(text); isHex || isQuoted(text) {
		text, err = urlBytes(text)
	}
	*f = StringField(text)
	return err
}

// Base64Field is bytes that JSON has in base64, or as an array of numbers.
type Base64Field []byte

// FromURL implements Field.
func (f *Base64Field) FromURL(text []byte) (err error) {
	if isArray(text) {
		return f.FromJSON(text)
	}
	*f, err = urlBytes(text)
	return err
}

// FromJSON implements Field.
func (f *Base64Field) FromJSON(text []byte) error {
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

// HexField is bytes that JSON has in hex, with or without 0x.
type HexField []byte

// FromURL implements Field.
func (f *HexField) FromURL(text []byte) (err error) {
	*f, err = urlBytes(text)
	return err
}

// FromJSON implements Field.
func (f *HexField) FromJSON(text []byte) error {
	digits, err := unquote(text)
	if err != nil {
		return err
	}
	digits, _ = cutHexPrefix(digits)
	*f, err = decodeHex(digits)
	return err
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
