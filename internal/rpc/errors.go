package rpc

import "fmt"

const (
	codeParse          = -32700
	codeInvalidRequest = -32600
	codeNoMethod       = -32601
	codeInvalidParams  = -32602
	codeInternal       = -32603
	codeServer         = -32000
)

// Error is a JSON-RPC error. As in CometBFT, the message only names the code,
// the data is the cause, and whatever a route refuses is an "Internal error".
type Error struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
	Data    string `json:"data,omitempty"`
}

// Error gives the cause, which is all that a person needs.
func (e *Error) Error() string {
	if e.Data == "" {
		return e.Message
	}
	return e.Data
}

func parseError(err error) *Error {
	return &Error{codeParse, "Parse error. Invalid JSON", err.Error()}
}

func invalidRequest(err error) *Error {
	return &Error{codeInvalidRequest, "Invalid Request", err.Error()}
}

func noMethod(name string) *Error {
	return &Error{codeNoMethod, "Method not found", fmt.Sprintf("there is no route %.64q; GET / lists them", name)}
}

func invalidParams(err error) *Error {
	return &Error{codeInvalidParams, "Invalid params", err.Error()}
}

func serverError(err error) *Error {
	return &Error{codeServer, "Server error", err.Error()}
}

func internalError(err error) *Error {
	return &Error{codeInternal, "Internal error", err.Error()}
}
