LINT_VERSION := v2.15.0
TOOLS := $(shell go env GOCACHE)/rowcast-tools
LINT := $(TOOLS)/golangci-lint-$(LINT_VERSION)/golangci-lint
PROTOC_GEN_GO := $(TOOLS)/protoc-gen-go
INTEROP := testnet/interop
NEWSDK := $(INTEROP)/newsdk
COSMJS := $(INTEROP)/cosmjs/node_modules/.package-lock.json
JSLIBP2P := $(INTEROP)/jslibp2p/node_modules/.package-lock.json
RELAYER := $(INTEROP)/relayer/node_modules/.package-lock.json

# Packages that share state between goroutines.
CONCURRENT := ./rowset ./host ./protocols ./datastore ./consensus ./blocksync ./node ./testnet \
	$(addprefix ./internal/,api/events api/index api/jsonrpc api/nodeinfo api/rpc app/executor app/kvstore app/pruner app/remote evidence light light/shares mempool signer/privval)

VERSION = $(shell git describe --tags --always --dirty)
PLATFORMS := linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
SHA256SUM = $(shell command -v sha256sum || echo shasum -a 256)
SEEDS := 20000
WEATHER := 10
CHAOS := 10m
# The last release, whose nodes must share a network with this code's.
RELEASE := 7718d33

.PHONY: build test race seeds mutants weather chaos pressure upgrade nat bench release vet lint interop interop-vet interop-lint interop-newsdk sdk-pin tidy-check proto ci

build: ## Build bin/rowcast
	CGO_ENABLED=0 go build -trimpath -o bin/rowcast ./cmd/rowcast

release: ## Write an archive for each platform, and their checksums, to dist/
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		name=rowcast-$(VERSION)-$$platform; \
		CGO_ENABLED=0 GOOS=$${platform%-*} GOARCH=$${platform#*-} go build -trimpath -buildvcs=true -ldflags=-s -o dist/$$name/rowcast ./cmd/rowcast; \
		cp -R LICENSE README.md docs dist/$$name; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && $(SHA256SUM) *.tar.gz > SHA256SUMS

test: ## Run the test suite
	go test ./...

race: ## Run the concurrent packages' tests under the race detector
	go test -race -short -vet=off $(CONCURRENT)

seeds: ## Run SEEDS seeds of the simulator
	go test ./consensus/internal/sim -run 'TestSeeds$$' -v -timeout 0 -seeds $(SEEDS)

mutants: ## Break the code in each listed way, and see that a test fails; ONLY=a,b picks mutants
	go run ./internal/testkit/mutants $(if $(ONLY),-only $(ONLY)) $(if $(TIMEOUT),-timeout $(TIMEOUT))

weather: ## Put twenty nodes through the network's mishaps in virtual time, for WEATHER seeds
	go test ./node -run 'TestNetworkHealsAfterEveryMishap$$' -count=1 -v -timeout 0 -weather.seeds $(WEATHER) -weather.partition 10m

chaos: ## Kill, pause and partition seven processes for CHAOS
	go test ./cmd/rowcast -run 'TestChaos$$' -count=1 -v -timeout 0 -chaos $(CHAOS)

pressure: ## Press every limit of a node's RPC at once, and check its peak memory
	go test ./cmd/rowcast -run 'TestANodeStaysUnderAGibibyte' -count=1 -v -pressure 40s

# The test builds offline, so the release's modules are fetched first.
upgrade: ## Run nodes of RELEASE beside this code's, and upgrade them one at a time; needs the git history
	set -e; dir=$$(mktemp -d); trap 'rm -r $$dir' EXIT; \
		for file in go.mod go.sum; do git show $(RELEASE):$$file > $$dir/$$file; done; \
		go mod download -C $$dir
	go test ./cmd/rowcast -run 'TestUpgrade$$' -count=1 -v -release $(RELEASE)

nat: ## Punch holes between nodes behind masquerading routers; needs Linux, root, iproute2, nftables and curl
	go test ./cmd/rowcast -run 'TestHolePunching$$' -count=1 -v -parallel 3 -nat

bench: ## Measure beside CometBFT, and rewrite docs/performance.md; ONLY=a,b picks scenarios
	go run ./testnet/bench $(if $(ONLY),-only '$(ONLY)')

vet: ## Type-check and vet everything
	CGO_ENABLED=0 go build ./...
	go vet ./...

lint: $(LINT) ## Run golangci-lint
	$(LINT) run ./...

# The tests build the programs that they run, which Go's test cache cannot see.
interop: $(COSMJS) $(JSLIBP2P) $(RELAYER) ## Test against CometBFT's clients and apps, CosmJS, js-libp2p, the Cosmos SDK, an IBC relayer and a browser; needs Node.js 22 and Chromium
	go test -C $(INTEROP) -count=1 -vet=off -timeout=20m . github.com/rowcast/rowcast/sdk

interop-vet: ## Vet the modules of those tests, and sdk
	go vet -C $(INTEROP) ./... github.com/rowcast/rowcast/sdk
	go vet -C $(NEWSDK) .

interop-lint: $(LINT) ## Run golangci-lint on them
	cd $(INTEROP) && $(LINT) run ./...
	cd sdk && $(LINT) run ./...
	cd $(NEWSDK) && $(LINT) run .

# The copy of each go.mod takes in what the root module's other packages and its tests need.
interop-newsdk: ## Vet the root module against CometBFT v0.39 and v0.40, and test Cosmos SDK v0.54 and v0.55
	set -e; dir=$$(mktemp -d); trap 'rm -r $$dir' EXIT; \
		cp $(NEWSDK)/*.mod $(NEWSDK)/*.sum $$dir; \
		go vet -C $(NEWSDK) -mod=mod -modfile=$$dir/go.mod . $$(go list ./...); \
		go vet -C $(NEWSDK) -mod=mod -modfile=$$dir/v055.mod -tags=v055 . $$(go list ./...)
	go test -C $(INTEROP) -count=1 -vet=off -timeout=30m -run NewSDK . -newsdk

sdk-pin: ## Have sdk require the root module as of COMMIT, by default main; then commit that
	sdk/pin $(COMMIT)

tidy-check: ## Check that every module's go.mod and go.sum are tidy
	go mod tidy -diff
	go mod tidy -C sdk -diff
	go mod tidy -C $(INTEROP) -diff
	go mod tidy -C $(NEWSDK) -diff
	go mod tidy -C $(NEWSDK) -modfile=v055.mod -diff

proto: ## Regenerate the protobuf code; needs protoc
	go build -o $(PROTOC_GEN_GO) google.golang.org/protobuf/cmd/protoc-gen-go
	protoc --plugin=$(PROTOC_GEN_GO) -I . --go_out=. --go_opt=paths=source_relative $$(git ls-files '*.proto')

ci: ## Run all that CI runs
	.ci/run

$(LINT):
	GOBIN=$(dir $(LINT)) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

%/node_modules/.package-lock.json: %/package-lock.json
	cd $* && npm ci
