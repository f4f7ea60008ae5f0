// This is a separate module, so that nothing else in the project needs scard. See `make test-scard`.
module ifdmct/test/scard

go 1.26.0

require github.com/ebfe/scard v0.0.0-20241214075232-7af069cabc25
