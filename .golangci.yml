version: "2"

run:
  build-tags: [pcscd, usb, bench, packaging]

linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errname
    - errorlint
    - gocritic
    - intrange
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    misspell:
      locale: UK
      ignore-rules: [color, signaled, valor] # NO_COLOR, syscall.WaitStatus, and a Spanish spreadsheet error
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      # QF1008: "model.ID.Vendor" says more than "model.Vendor". QF1010 takes a list of protocols for text.
      checks: [all, -QF1008, -QF1010]
  exclusions:
    presets:
      - std-error-handling # Close and Print
    rules:
      - path: internal/pcsc/|examples/go/
        text: dupSubExpr|underef # in the checks that cgo generates

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
