package driver

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"ifdmct/ifdhandler"
	"ifdmct/internal/testing/rig"
	"ifdmct/internal/virtual"
	"ifdmct/protocols/atr"
	"ifdmct/protocols/processor"
)

func logCounts(t *testing.T, counts map[string]int) {
	t.Helper()
	for _, outcome := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%5d %s", counts[outcome], outcome)
	}
}

func TestEveryRealATR(t *testing.T) {
	atrs, counts := rig.RealATRs(t), map[string]int{}
	synctest.Test(t, func(t *testing.T) {
		b := open(t, rig.Reader(t, "gempc-twin"), nil)
		for _, raw := range atrs {
			b.load(rig.CardWithATR(t, raw))
			err := b.connect()
			if err == nil {
				err = b.echo(40)
			}
			switch {
			case err == nil:
				counts["connect and echo"]++
			case errors.Is(err, atr.ErrTruncated):
				counts["refused: cut short"]++
			case errors.Is(err, processor.ErrSpeed):
				counts["refused: speed out of reach"]++
			case strings.Contains(err.Error(), "no T=0 or T=1"):
				counts["refused: no T=0 or T=1"]++
			default:
				t.Errorf("% X: %v", raw, err)
			}
		}
		logCounts(t, counts)
		if len(atrs) < 3000 || 100*counts["connect and echo"] < 98*len(atrs) {
			t.Errorf("only %d of %d connect", counts["connect and echo"], len(atrs))
		}
	})
}

// analyse returns what pcsc-tools' ATR_analysis says about each ATR. A single perl process forks for each ATR, so that the modules
// are loaded only once.
func analyse(t *testing.T, atrs [][]byte) []string {
	rig.Need(t, "perl", "ATR_analysis")
	path, err := exec.LookPath("ATR_analysis")
	rig.Check(t, err)
	cache := t.TempDir()
	// ATR_analysis does not download its list of cards if the cached list is fresh. An empty list is also quick to search.
	rig.Check(t, os.WriteFile(filepath.Join(cache, "smartcard_list.txt"), nil, 0o600))
	const loop = `$| = 1; while (my $atr = <STDIN>) { chomp $atr; if (!fork) { close STDIN; @ARGV = ($atr); do $ENV{SCRIPT}; exit } wait; print "\n=====\n" }`
	var input bytes.Buffer
	for _, raw := range atrs {
		fmt.Fprintf(&input, "% X\n", raw)
	}
	perl := exec.Command("perl", "-MGetopt::Std", "-MChipcard::PCSC::Card", "-MFile::stat", "-e", loop)
	perl.Stdin, perl.Env = &input, append(os.Environ(), "SCRIPT="+path, "XDG_CACHE_HOME="+cache)
	output, err := perl.Output()
	rig.Check(t, err)
	return strings.Split(regexp.MustCompile("\x1b\\[[0-9;]*m").ReplaceAllString(string(output), ""), "\n=====\n")
}

func TestATRsAgreeWithATRAnalysis(t *testing.T) {
	t.Parallel()
	var atrs [][]byte
	for chunk := range slices.Chunk(rig.RealATRs(t), rig.ByDepth(20, 1, 1)) { // perl needs half a minute for all
		atrs = append(atrs, chunk[0])
	}
	counts := map[string]int{}
	for i, text := range analyse(t, atrs)[:len(atrs)] {
		ours, err := atr.Parse(atrs[i])
		theirs := readAnalysis(text)
		switch differences := compareATR(ours, theirs); {
		case err != nil:
			counts["we refuse it as cut short"]++
		case len(differences) == 0:
			counts["agree"]++
		case slices.Contains(ours.Flaws, atr.ReservedValue):
			counts["we replace a reserved value"]++
		case len(differences) == 1 && strings.HasPrefix(differences[0], "classes") && !strings.Contains(text, "T = 15"):
			counts["it reads voltage classes from a TA that is not for T=15"]++
		default:
			t.Errorf("% X: %v", atrs[i], differences)
		}
	}
	logCounts(t, counts)
}

// readAnalysis picks the first value of each parameter, and all protocols, from ATR_analysis's text.
func readAnalysis(text string) map[string]string {
	values := map[string]string{"F": "372", "D": "1", "N": "0", "WI": "10", "IFSC": "32", "BWI": "4", "CWI": "13", "EDC": "LRC", "fixed": "", "classes": ""}
	for name, pattern := range map[string]string{
		"F": `Fi=(\w+)`, "D": `Di=(\w+)`, "N": `Extra guard time: (\d+)`, "WI": `Work waiting time: 960 x (\d+)`, "IFSC": `IFSC: (\d+)`,
		"BWI": `Block Waiting Integer: (\d+)`, "CWI": `Character Waiting Integer: (\d+)`, "EDC": `Error detection code: (\w+)`,
		"fixed": `Protocol to be used in spec mode: (T=\d+)`, "TS": `--> (Direct|Inverse) Convention`, "classes": `Class accepted by the card: \(3G\) (.*)`,
	} {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
			values[name] = strings.TrimSpace(strings.NewReplacer("RFU", "0").Replace(match[1]))
		}
	}
	var protocols []string
	for _, match := range regexp.MustCompile(`Protocol T = (\d+)`).FindAllStringSubmatch(text, -1) {
		if match[1] != "15" && !slices.Contains(protocols, "T="+match[1]) {
			protocols = append(protocols, "T="+match[1])
		}
	}
	values["protocols"] = fmt.Sprint(protocols)
	if protocols == nil {
		values["protocols"] = "[T=0]"
	}
	values["classes"] = strings.Join(regexp.MustCompile(`[ABC] [0-9.]+V`).FindAllString(values["classes"], -1), " ")
	return values
}

func compareATR(a atr.ATR, theirs map[string]string) (differences []string) {
	ours := map[string]string{
		"F": strconv.Itoa(a.Speed.F()), "D": strconv.Itoa(a.Speed.D()), "N": fmt.Sprint(a.GuardTime), "WI": fmt.Sprint(a.WaitingInteger),
		"IFSC": strconv.Itoa(a.IFSC), "BWI": fmt.Sprint(a.BWI), "CWI": fmt.Sprint(a.CWI), "protocols": fmt.Sprint(a.Protocols),
		"EDC": map[bool]string{false: "LRC", true: "CRC"}[a.CRC], "TS": map[bool]string{false: "Direct", true: "Inverse"}[a.Inverse],
		"fixed": map[bool]string{true: a.Fixed.String()}[a.Specific],
	}
	var classes []string
	for bit, name := range []string{"A 5V", "B 3V", "C 1.8V"} {
		if a.Classes>>bit&1 != 0 {
			classes = append(classes, name)
		}
	}
	ours["classes"] = strings.Join(classes, " ")
	for name, value := range ours {
		if theirs[name] != value {
			differences = append(differences, fmt.Sprintf("%s is %q, not %q", name, value, theirs[name]))
		}
	}
	return differences
}

func TestEveryRealDescriptor(t *testing.T) {
	t.Parallel()
	models, counts := rig.RealReaders(t), map[string]int{}
	for _, model := range models {
		rig.RunInTurn(t, model.Name, func(t *testing.T) {
			b := newTestbed(t, virtual.NewReader(model))
			err := b.Open(0, fmt.Sprintf("%s:%d", b.name, model.Layout.Interface))
			if _, reason, handedOn := strings.Cut(fmt.Sprint(err), "left to libccid: "); handedOn && !errors.Is(err, ifdhandler.ErrNotReader) {
				counts["handed on: "+reason]++
				return
			}
			rig.Check(t, err)
			for bit, card := range []string{"t0", "t1"} {
				if model.Class.Descriptor[6]>>bit&1 == 0 {
					continue
				}
				b.load(rig.Card(t, card))
				rig.Check(t, errors.Join(b.connect(), b.echo(40)))
				if card == "t1" && maxAPDUData(b) > 0 {
					rig.Check(t, b.echo(1000))
				}
			}
			counts["open and echo"]++
		})
	}
	logCounts(t, counts)
	wantEqual(t, "descriptors", len(models), 773)
	wantEqual(t, "served", counts["open and echo"], 753)
	wantEqual(t, "contactless", counts["handed on: it is the contactless interface"], 6)
	wantEqual(t, "the early ACR122U", counts["handed on: it has the ID of the ACS ACR 38U-CCID, but is another product"], 1)
}

func TestVirtualReadersHaveRealDescriptors(t *testing.T) {
	collected := rig.RealReaders(t)
	models := slices.Clone(virtual.Models)
	for _, model := range virtual.Models {
		for _, model.Product = range model.Rebrands {
			models = append(models, model)
		}
	}
	for _, model := range models {
		same := func(m virtual.Model) bool {
			return m.Vendor == model.Vendor && m.Product == model.Product && (m.Release == model.Release || model.Rebrands != nil) &&
				bytes.Equal(m.Class.Descriptor, model.Class.Descriptor) && slices.Equal(slices.Sorted(slices.Values(m.Class.Rates)), model.Class.Rates)
		}
		if model.Class.Descriptor != nil && !slices.ContainsFunc(collected, same) {
			t.Errorf("%s matches no real reader: %X", model.Name, model.Class.Descriptor)
		}
	}
}
