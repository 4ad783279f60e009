package main

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
)

const maxAnswerBytes = 64 << 20

// client speaks as much of the RPC as every engine shares.
type client struct {
	url  string
	http *http.Client
}

// newClient dials on the loopback of a namespace, unless that is "", so that the
// load is neither shaped nor counted.
func newClient(namespace, addr string) client {
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 16}
	if namespace != "" {
		transport.DialContext = func(ctx context.Context, _, addr string) (conn net.Conn, err error) {
			err = within(namespace, func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, "tcp", addr)
				return err
			})
			return conn, err
		}
	}
	return client{"http://" + addr + "/", &http.Client{Transport: transport}}
}

func (c client) do(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	return io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes))
}

func get[T any](ctx context.Context, c client, path string) (result T, err error) {
	text, err := c.do(ctx, http.MethodGet, path, nil)
	if err != nil {
		return result, err
	}
	var answer struct{ Result *T }
	if json.Unmarshal(text, &answer) != nil || answer.Result == nil {
		return result, fmt.Errorf("%.40s answers %.300q", path, text)
	}
	return *answer.Result, nil
}

type status struct {
	Sync struct {
		Height int64 `json:"latest_block_height,string"`
	} `json:"sync_info"`
	Validator struct{ Address string } `json:"validator_info"`
}

func (c client) height(ctx context.Context) (int64, error) {
	s, err := get[status](ctx, c, "status")
	return s.Sync.Height, err
}

func (c client) pendingTxs(ctx context.Context) (int, error) {
	pending, err := get[struct {
		Total int `json:",string"`
	}](ctx, c, "num_unconfirmed_txs")
	return pending.Total, err
}

func (c client) peers(ctx context.Context) (int, error) {
	info, err := get[struct {
		Peers int `json:"n_peers,string"`
	}](ctx, c, "net_info")
	return info.Peers, err
}

// commit returns once the node has executed a block with the transaction.
func (c client) commit(ctx context.Context, tx []byte) error {
	body := base64.StdEncoding.AppendEncode([]byte(`{"jsonrpc":"2.0","id":0,"method":"broadcast_tx_commit","params":{"tx":"`), tx)
	text, err := c.do(ctx, http.MethodPost, "", append(body, `"}}`...))
	if err != nil {
		return err
	}
	var answer struct {
		Result struct {
			Height int64 `json:",string"`
		}
	}
	if json.Unmarshal(text, &answer) != nil || answer.Result.Height == 0 {
		return fmt.Errorf("broadcast_tx_commit answers %.300q", text)
	}
	return nil
}

type blockMeta struct {
	Txs    int `json:"num_txs,string"`
	Header struct {
		Height   int64  `json:",string"`
		Proposer string `json:"proposer_address"`
	}
}

// metas describes the blocks above one height, up to another.
func (c client) metas(ctx context.Context, above, upTo int64) (all []blockMeta, err error) {
	const perCall = 20
	for from := above + 1; from <= upTo; from += perCall {
		page, err := get[struct {
			Metas []blockMeta `json:"block_metas"`
		}](ctx, c, fmt.Sprintf("blockchain?minHeight=%d&maxHeight=%d", from, min(from+perCall-1, upTo)))
		if err != nil {
			return nil, err
		}
		all = append(all, page.Metas...)
	}
	if int64(len(all)) != upTo-above {
		return nil, fmt.Errorf("got %d of the blocks from %d to %d", len(all), above+1, upTo)
	}
	return all, nil
}
