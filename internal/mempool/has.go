package mempool

import "github.com/rowcast/rowcast/chain"

// Has reports whether a transaction is pending.
func (p *Pool) Has(hash chain.Hash) bool { return p.Status(hash).State == Pending }
