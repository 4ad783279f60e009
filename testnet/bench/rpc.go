package main

import (
	"bytes"
	"context"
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

// newClient dials within a namespace, unless that is "".
func newClient(namespace, addr string) client {
	transport := &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 8}
	if namespace != "" {
		transport.DialContext = func(ctx context.Context, _, addr string) (net.Conn, error) { return dialIn(ctx, namespace, addr) }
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
