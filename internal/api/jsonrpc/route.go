package jsonrpc

import "context"

// Route is a handler with its types erased.
type Route struct {
	params []string // in their positional order
	run    func(context.Context, *Server, arguments) (Result, *Error)
}

// NewRoute makes a route of a handler, which gets new parameters for each call.
// Its results count against no budget, so they must be small or shared by all
// calls, unless the route is made Sized, Large or Relayed.
func NewRoute[P any, L Params[P]](handle func(context.Context, L) (Result, error)) Route {
	return Route{
		params: paramNames(L(new(P)).List()),
		run: func(ctx context.Context, _ *Server, args arguments) (Result, *Error) {
			params := L(new(P))
			if err := bind(params.List(), args); err != nil {
				return nil, invalidParams(err)
			}
			res, err := handle(ctx, params)
			if err != nil {
				return nil, internalError(err)
			}
			return res, nil
		},
	}
}

// After makes each call run wait first, and go on in the context that it returns.
// Put it last, so that a call holds no turn while it waits.
func (r Route) After(wait func(context.Context) context.Context) Route {
	return Route{params: r.params, run: func(ctx context.Context, s *Server, args arguments) (Result, *Error) {
		return r.run(wait(ctx), s, args)
	}}
}
