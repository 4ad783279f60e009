// Package getter stands in for HashiCorp's go-getter, with which x/upgrade's
// command line downloads the binaries that a plan names. The real one would
// bring the AWS and Google Cloud SDKs into every build of sdkchain, whose plans
// name none. This one has the names that x/upgrade uses, and refuses every URL.
package getter

import (
	"context"
	"errors"
	"net/http"
)

var errNoDownloads = errors.New("sdkchain downloads nothing")

type ChecksumError struct{ error }

type HttpGetter struct {
	Client                *http.Client
	XTerraformGetDisabled bool
}

var Getters = map[string]*HttpGetter{}

type Client struct {
	Ctx             context.Context
	Src, Dst, Pwd   string
	DisableSymlinks bool
	Getters         map[string]*HttpGetter
}

func (*Client) Get() error { return errNoDownloads }

func Get(_, _ string) error { return errNoDownloads }
