package settings

import (
	"os"
	"strings"
	"testing"
	"time"

	"ifdmct/internal/driver/plist"
)

func load(inFile, inEnvironment map[string]string) (Settings, error) {
	var list plist.List
	for key, value := range inFile {
		list.Set(plist.Entry{Key: key, Values: []string{value}})
	}
	return Load(list, func(name string) string { return inEnvironment[name] })
}

func TestEnvironmentBeatsFileBeatsDefault(t *testing.T) {
	s, err := load(map[string]string{"ifdMctProfile": " MCT ", "ifdMctTimeout": "5s"}, map[string]string{"IFDMCT_TIMEOUT": "2m"})
	if err != nil || !s.StrictMCT || s.Timeout != 2*time.Minute || s.BusyLimit != 10*time.Minute || s.FTDIPins.VCC != (Pin{8, true}) {
		t.Errorf("%+v, %v", s, err)
	}
}

func TestBadValuesAreNamedAndIgnored(t *testing.T) {
	s, err := load(map[string]string{"ifdMctTimeout": "5s", "ifdMctEscapes": "maybe"}, map[string]string{"IFDMCT_TIMEOUT": "5", "IFDMCT_TRACE": "here"})
	for _, part := range []string{`IFDMCT_TIMEOUT="5"`, `ifdMctEscapes="maybe"`, "absolute path"} {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("no %q in %v", part, err)
		}
	}
	if s.Timeout != 5*time.Second || s.Escapes || s.Trace != "" {
		t.Errorf("%+v", s)
	}
}

func TestBadPinsLeaveNone(t *testing.T) {
	for _, pins := range []string{"clk=0", "clk=0 rst=0 io=2 vcc=3 sense=4 detect=5", "clk=8 rst=1 io=2 vcc=3 sense=4 detect=5", "clk=0 rst=1 io=2 vcc=none sense=4 detect=5"} {
		if s, err := load(nil, map[string]string{"IFDMCT_FTDI_PINS": pins}); err == nil || s.FTDIPins != (Pins{}) {
			t.Errorf("%s: %+v, %v", pins, s.FTDIPins, err)
		}
	}
	if s, err := load(nil, map[string]string{"IFDMCT_FTDI_PINS": "CLK=7,rst=1, io=!2 vcc=3 sense=4 detect=none"}); err != nil || s.FTDIPins.CLK.Mask != 0x80 || !s.FTDIPins.IO.Inverted {
		t.Errorf("%+v, %v", s.FTDIPins, err)
	}
}

func TestReleasedSettingsKeepTheirNames(t *testing.T) {
	defaults, _ := load(nil, nil)
	for _, c := range []struct{ key, variable, value string }{
		{"ifdMctProfile", "IFDMCT_PROFILE", "mct"},
		{"ifdMctVerifyStyle", "IFDMCT_VERIFY_STYLE", "acs"},
		{"ifdMctHeaderWrites", "IFDMCT_HEADER_WRITES", "yes"},
		{"ifdMctEscapes", "IFDMCT_ESCAPES", "yes"},
		{"ifdMctVoltage", "IFDMCT_VOLTAGE", "1.8V"},
		{"ifdMctTransport", "IFDMCT_TRANSPORT", "gousb"},
		{"ifdMctTimeout", "IFDMCT_TIMEOUT", "30s"},
		{"ifdMctBusyLimit", "IFDMCT_BUSY_LIMIT", "5m"},
		{"ifdMctFirmwareDir", "IFDMCT_FIRMWARE_DIR", "/opt/firmware"},
		{"ifdMctTrace", "IFDMCT_TRACE", "/var/log/trace.pcapng"},
		{"ifdMctTraceData", "IFDMCT_TRACE_DATA", "yes"},
		{"ifdMctApduLog", "IFDMCT_APDU_LOG", "/var/log/apdus.txt"},
		{"ifdMctFtdiPins", "IFDMCT_FTDI_PINS", "clk=7 sense=1 io=2 vcc=!3 rst=4 detect=none"},
		{"ifdMctFtdiRatio", "IFDMCT_FTDI_RATIO", "16"},
	} {
		byKey, keyErr := load(map[string]string{c.key: c.value}, nil)
		byVariable, variableErr := load(nil, map[string]string{c.variable: c.value})
		if keyErr != nil || variableErr != nil || byKey == defaults || byKey != byVariable {
			t.Errorf("%s gives %+v, %v; %s gives %+v, %v", c.key, byKey, keyErr, c.variable, byVariable, variableErr)
		}
	}
}

func TestEverySettingIsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../docs/settings.md")
	for _, s := range All {
		if row := "| `" + s.Key + "` | `" + s.Variable + "` | `" + s.Default + "` |"; !strings.Contains(string(page), row) {
			t.Errorf("no row %s (%v)", row, err)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, s := range All {
		f.Add(s.Default)
	}
	f.Fuzz(func(t *testing.T, value string) {
		s, _ := Load(nil, func(string) string { return value })
		p := s.FTDIPins
		if s.Timeout <= 0 || s.BusyLimit <= 0 || s.FTDIRatio < 0 || s.FTDIRatio > 64 || (p.CLK.Mask|p.RST.Mask|p.IO.Mask|p.VCC.Mask)&(p.Sense.Mask|p.Detect.Mask) != 0 {
			t.Fatalf("%+v", s)
		}
	})
}
