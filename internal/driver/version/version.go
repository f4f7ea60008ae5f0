// Package version holds the release number. The Makefile reads it from here.
package version

// Number is the release of the driver and the tool.
const Number = "0.3.0"
