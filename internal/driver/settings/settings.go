// Package settings reads the driver's settings: Info.plist keys, each
// overridden by an environment variable. See docs/settings.md.
package settings

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"ifdmct/internal/driver/overlay"
	"ifdmct/internal/driver/plist"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/pseudo"
)

// Settings are the choices that a user can make.
type Settings struct {
	StrictMCT    bool
	VerifyStyle  pseudo.VerifyStyle
	HeaderWrites bool
	Escapes      bool
	Voltage      atr.Class // the voltage at which a processor card is tried first; 0 to let the reader choose

	OnlyGousb bool          // transfers go through gousb, and not straight to usbfs
	Timeout   time.Duration // how long to wait for a reader that says nothing
	BusyLimit time.Duration // the longest that a card may keep asking for time

	FirmwareDir string
	Trace       string // a file; empty for none
	TraceData   bool
	APDULog     string // a file; empty for none

	FTDIPins  Pins
	FTDIRatio int // samples per baud; 0 for the usual ratio of the chip
}

// Setting is one key.
type Setting struct {
	Key, Variable, Default string

	apply func(*Settings, string) error
}

// Names that other packages need.
const (
	KeyPrefix           = "ifdMct"
	FirmwareDirKey      = "ifdMctFirmwareDir"
	FirmwareDirVariable = "IFDMCT_FIRMWARE_DIR"
	TraceVariable       = "IFDMCT_TRACE"
	APDULogVariable     = "IFDMCT_APDU_LOG"

	// NoFile is the value that turns a trace or a log off.
	NoFile = "none"
)

// DefaultTimeout is the default of Settings.Timeout.
const DefaultTimeout = 60 * time.Second

var booleans = map[string]bool{"yes": true, "true": true, "on": true, "1": true, "no": false, "false": false, "off": false, "0": false}

// All lists every setting.
var All = []Setting{
	{Key: "ifdMctProfile", Variable: "IFDMCT_PROFILE", Default: "iso", apply: func(s *Settings, v string) error {
		return choose(&s.StrictMCT, v, map[string]bool{"iso": false, "mct": true})
	}},
	{Key: "ifdMctVerifyStyle", Variable: "IFDMCT_VERIFY_STYLE", Default: "auto", apply: func(s *Settings, v string) error {
		return choose(&s.VerifyStyle, v, map[string]pseudo.VerifyStyle{"auto": pseudo.StyleAuto, "acs": pseudo.StyleACS, "pcsc": pseudo.StylePCSC})
	}},
	{
		Key: "ifdMctHeaderWrites", Variable: "IFDMCT_HEADER_WRITES", Default: "no",
		apply: func(s *Settings, v string) error { return choose(&s.HeaderWrites, v, booleans) },
	},
	{
		Key: "ifdMctEscapes", Variable: "IFDMCT_ESCAPES", Default: "no",
		apply: func(s *Settings, v string) error { return choose(&s.Escapes, v, booleans) },
	},
	{Key: "ifdMctVoltage", Variable: "IFDMCT_VOLTAGE", Default: "5V", apply: func(s *Settings, v string) error {
		return choose(&s.Voltage, strings.ReplaceAll(v, " ", ""), map[string]atr.Class{"5v": atr.ClassA, "3v": atr.ClassB, "1.8v": atr.ClassC, "auto": 0})
	}},
	{Key: "ifdMctTransport", Variable: "IFDMCT_TRANSPORT", Default: "usbfs", apply: func(s *Settings, v string) error {
		return choose(&s.OnlyGousb, v, map[string]bool{"usbfs": false, "gousb": true})
	}},
	{
		Key: "ifdMctTimeout", Variable: "IFDMCT_TIMEOUT", Default: fmt.Sprint(DefaultTimeout.Seconds(), "s"),
		apply: func(s *Settings, v string) error { return duration(&s.Timeout, v) },
	},
	{
		Key: "ifdMctBusyLimit", Variable: "IFDMCT_BUSY_LIMIT", Default: "10m",
		apply: func(s *Settings, v string) error { return duration(&s.BusyLimit, v) },
	},
	{
		Key: FirmwareDirKey, Variable: FirmwareDirVariable, Default: overlay.DefaultDir,
		apply: func(s *Settings, v string) error { return path(&s.FirmwareDir, v) },
	},
	{
		Key: "ifdMctTrace", Variable: TraceVariable, Default: NoFile,
		apply: func(s *Settings, v string) error { return pathOrNone(&s.Trace, v) },
	},
	{
		Key: "ifdMctTraceData", Variable: "IFDMCT_TRACE_DATA", Default: "no",
		apply: func(s *Settings, v string) error { return choose(&s.TraceData, v, booleans) },
	},
	{
		Key: "ifdMctApduLog", Variable: APDULogVariable, Default: NoFile,
		apply: func(s *Settings, v string) error { return pathOrNone(&s.APDULog, v) },
	},
	{Key: "ifdMctFtdiPins", Variable: "IFDMCT_FTDI_PINS", Default: "clk=0 sense=1 io=2 vcc=!3 rst=4 detect=!5", apply: func(s *Settings, v string) (err error) {
		s.FTDIPins, err = parsePins(v) // an error leaves no pins set, since the default could drive the wrong wires
		return err
	}},
	{Key: "ifdMctFtdiRatio", Variable: "IFDMCT_FTDI_RATIO", Default: "auto", apply: func(s *Settings, v string) error {
		ratio, err := strconv.Atoi(v)
		if v != "auto" && (err != nil || ratio < 1 || ratio > 64) {
			return errors.New("use auto, or a number from 1 to 64")
		}
		s.FTDIRatio = ratio
		return nil
	}},
}

// Load reads the settings from an Info.plist and the environment. The settings are usable even if there is an error,
// which names each invalid value. Such a value is ignored, except that an invalid ifdMctFtdiPins leaves no pins set.
func Load(list plist.List, getenv func(string) string) (Settings, error) {
	var s Settings
	var faults []error
	for _, setting := range All {
		for _, source := range [][2]string{
			{"default", setting.Default},
			{setting.Key, list.Value(setting.Key)},
			{setting.Variable, getenv(setting.Variable)},
		} {
			if value := strings.TrimSpace(source[1]); value != "" {
				if err := setting.apply(&s, value); err != nil {
					faults = append(faults, fmt.Errorf("%s=%q is ignored: %w", source[0], value, err))
				}
			}
		}
	}
	return s, errors.Join(faults...)
}

func choose[T any](into *T, value string, choices map[string]T) error {
	choice, ok := choices[strings.ToLower(value)]
	if !ok {
		return fmt.Errorf("use one of %s", strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	*into = choice
	return nil
}

func duration(into *time.Duration, value string) error {
	d, err := time.ParseDuration(value)
	if err != nil || d <= 0 || d > 24*time.Hour {
		return errors.New("use a time of up to a day, with its unit, such as 30s or 5m")
	}
	*into = d
	return nil
}

func path(into *string, value string) error {
	if !filepath.IsAbs(value) {
		return errors.New("use an absolute path")
	}
	*into = value
	return nil
}

func pathOrNone(into *string, value string) error {
	if value == NoFile {
		*into = ""
		return nil
	}
	return path(into, value)
}
