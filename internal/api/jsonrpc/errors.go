package jsonrpc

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

	cause error // of an internal error, on the server
}

// Error gives the cause, which is all that a person needs.
func (e *Error) Error() string {
	if e.Data == "" {
		return e.Message
	}
	return e.Data
}

func parseError(err error) *Error {
	return &Error{Code: codeParse, Message: "Parse error. Invalid JSON", Data: err.Error()}
}

func invalidRequest(err error) *Error {
	return &Error{Code: codeInvalidRequest, Message: "Invalid Request", Data: err.Error()}
}

func noMethod(name string) *Error {
	return &Error{Code: codeNoMethod, Message: "Method not found", Data: fmt.Sprintf("there is no route %.64q; GET / lists them", name)}
}

func invalidParams(err error) *Error {
	return &Error{Code: codeInvalidParams, Message: "Invalid params", Data: err.Error()}
}

func serverError(err error) *Error {
	return &Error{Code: codeServer, Message: "Server error", Data: err.Error()}
}

func internalError(err error) *Error {
	return &Error{Code: codeInternal, Message: "Internal error", Data: err.Error(), cause: err}
}
