version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        engine-is-free-of-cometbft:
          files:
            - "**/rowset/**"
            - "**/host/**"
            - "**/chain/**"
            - "**/protocols/**"
            - "**/datastore/**"
            - "**/consensus/**"
            - "**/blocksync/**"
            - "!$test"
          deny:
            - pkg: github.com/cometbft/cometbft
              desc: CometBFT belongs only where it defines an outside format
        rowset:
          list-mode: lax
          files: ["**/rowset/**", "!$test"]
          allow: [github.com/rowcast/rowcast/rowset]
          deny: &ours
            - pkg: github.com/rowcast/rowcast
              desc: against the layering in docs/architecture.md
        host:
          list-mode: lax
          files: ["**/host/**", "!$test"]
          allow: [github.com/rowcast/rowcast/host, github.com/rowcast/rowcast/internal/durable]
          deny: *ours
        chain:
          list-mode: lax
          files: ["**/chain/**", "!$test"]
          allow: [github.com/rowcast/rowcast/chain, github.com/rowcast/rowcast/rowset]
          deny: *ours
        protocols:
          list-mode: lax
          files: ["**/protocols/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/rowset
          deny: *ours
        datastore:
          list-mode: lax
          files: ["**/datastore/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/internal/durable
            - github.com/rowcast/rowcast/rowset
          deny: *ours
        consensus:
          list-mode: lax
          files: ["**/consensus/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/consensus
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/internal/catchup
            - github.com/rowcast/rowcast/internal/durable
            - github.com/rowcast/rowcast/internal/signer/signing
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/rowset
          deny: *ours
        blocksync:
          list-mode: lax
          files: ["**/blocksync/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/blocksync
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/internal/catchup
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/rowset
          deny: *ours
        durable:
          list-mode: lax
          files: ["**/internal/durable/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/internal/durable
          deny: *ours
        signer:
          list-mode: lax
          files: ["**/internal/signer/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/internal/durable
            - github.com/rowcast/rowcast/internal/signer
          deny: *ours
        catchup:
          list-mode: lax
          files: ["**/internal/catchup/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/internal/catchup
          deny: *ours
        evidence:
          list-mode: lax
          files: ["**/internal/evidence/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/internal/comet
            - github.com/rowcast/rowcast/internal/evidence
          deny: *ours
        mempool:
          list-mode: lax
          files: ["**/internal/mempool/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/internal/mempool
          deny: *ours
        comet:
          list-mode: lax
          files: ["**/internal/comet/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/consensus
            - github.com/rowcast/rowcast/internal/comet
          deny: *ours
        app:
          list-mode: lax
          files: ["**/internal/app/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/internal/catchup
            - github.com/rowcast/rowcast/internal/evidence
            - github.com/rowcast/rowcast/internal/comet/authority
            - github.com/rowcast/rowcast/internal/app
          deny: *ours
        home:
          list-mode: lax
          files: ["**/internal/home/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/consensus
            - github.com/rowcast/rowcast/internal/durable
            - github.com/rowcast/rowcast/internal/signer
            - github.com/rowcast/rowcast/internal/comet
            - github.com/rowcast/rowcast/internal/app
            - github.com/rowcast/rowcast/internal/home
          deny: *ours
        light:
          list-mode: lax
          files: ["**/internal/light/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/internal/durable
            - github.com/rowcast/rowcast/internal/home
            - github.com/rowcast/rowcast/internal/light
          deny: *ours
        api:
          list-mode: lax
          files: ["**/internal/api/**", "!$test"]
          allow:
            - github.com/rowcast/rowcast/rowset
            - github.com/rowcast/rowcast/host
            - github.com/rowcast/rowcast/chain
            - github.com/rowcast/rowcast/protocols
            - github.com/rowcast/rowcast/datastore
            - github.com/rowcast/rowcast/consensus
            - github.com/rowcast/rowcast/blocksync
            - github.com/rowcast/rowcast/internal/mempool
            - github.com/rowcast/rowcast/internal/comet
            - github.com/rowcast/rowcast/internal/app
            - github.com/rowcast/rowcast/internal/light/shares
            - github.com/rowcast/rowcast/internal/api
          deny: *ours
        jsonrpc-knows-no-chain:
          list-mode: lax
          files: ["**/internal/api/jsonrpc/**", "!$test"]
          allow: [github.com/rowcast/rowcast/internal/api/escape]
          deny: *ours
        testkit-is-for-tests:
          files: ["**/*.go", "!**/internal/testkit/**", "!**/testnet/bench/**", "!$test"]
          deny:
            - pkg: github.com/rowcast/rowcast/internal/testkit
              desc: the product never imports test helpers
        nothing-reaches-up:
          files: ["**/*.go", "!**/cmd/**", "!**/testnet/**", "!**/node/**", "!**/sdk/**", "!$test"]
          deny:
            - pkg: github.com/rowcast/rowcast/node
              desc: node assembles the rest
            - pkg: github.com/rowcast/rowcast/testnet
              desc: testnet sits above node
  exclusions:
    generated: strict
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
