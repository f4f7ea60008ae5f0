package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ifdmct/internal/testing/rig"
)

// loadWithZeros loads a card whose dumps have a * for repeated rows, and saves its memory as the file want.
func (d *desk) loadWithZeros() []byte {
	card := rig.FilledCard(d.t, "sle4442", 4)
	copy(card.Chip.Content().Memory[0x40:], make([]byte, 64))
	memory := d.load(card)().Memory
	rig.WriteFile(d.t, "want", memory)
	return memory
}

// wantRoundTrip checks that the file f matches the card in the reader. It then writes f to a blank card, which must end up with
// all of memory.
func (d *desk) wantRoundTrip(what string, memory []byte) {
	d.t.Helper()
	d.mct("write f --dry-run --allow-header").Want(0, "Nothing to write")
	peek := d.loadBlank("sle4442")
	d.mct("write f --code 0xFF,0xFF,0xFF").Want(0)
	rig.WantBytes(d.t, what, peek().Memory, memory)
}

func TestOurOwnFormatsRoundTrip(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := d.loadWithZeros()
		for _, name := range []string{"f.hex", "f.ihex", "f.bin"} {
			d.mct("read -o %s", name).Want(0)
			rig.WriteFile(t, "f", rig.ReadFile(t, name))
			d.wantRoundTrip(name, memory)
		}
		rig.WriteFile(t, "f", []byte(d.mct("read -f dump").Want(0).Stdout))
		d.wantRoundTrip("a dump", memory)
		rig.WriteFile(t, "f", []byte(d.mct("backup -").Want(0).Stdout))
		d.mct("compare f").Want(0, "the same at 0x00-0xFF")
	})
}

func TestOtherProgramsDumps(t *testing.T) {
	rig.Need(t, "xxd", "hexdump", "objcopy", "iconv")
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := d.loadWithZeros()
		for _, producer := range []string{
			"xxd want", "xxd -a -u -g1 want", "xxd -p want", "hexdump -C want", "od -Ax -tx1z want", "xxd -i <want", `xxd want | sed 's/$/\r/' | iconv -t UTF-16`,
		} {
			rig.Sh(t, "%s >f", producer).Want(0)
			d.wantRoundTrip(producer, memory)
		}
		for _, producer := range []string{
			"od -tx1 want", "od -Ad -tx1 want", "od want", "od -x want", "hexdump want", "hexdump -x want", "xxd -g4 want", "xxd -i want",
			"objcopy -I binary -O srec want s; cat s", `echo Reading; xxd -u -g1 want | cut -c11-57 | sed 's/\b0//g'`,
		} {
			rig.Sh(t, "(%s) >f", producer).Want(0)
			d.mct("compare f").Want(0, "the same at 0x00-0xFF")
		}
		d.stdin = rig.Sh(t, "od -An -v -tu1 want").Want(0).Stdout
		d.mct("compare - --format decimal").Want(0, "the same at 0x00-0xFF")
	})
}

func TestFilesThatWouldBeMisread(t *testing.T) {
	rig.Need(t, "xxd", "awk")
	on(t, "omnikey3121", func(t *testing.T, d *desk) {
		peek := d.load(rig.FilledCard(t, "sle4442", 2))
		want := peek().Memory
		d.env["MCT_CODE"] = "FFFFFF"
		d.mct("read -o c.hex").Want(0)
		d.mct("read -o c.bin").Want(0)
		writeFrom := func(producer, options string) rig.Outcome {
			rig.Sh(t, "(%s) >f.txt", producer).Want(0)
			o := d.mct("write f.txt %s", options)
			o.Command = fmt.Sprintf("(%s) >f.txt; %s", producer, o.Command)
			return o
		}
		for producer, refusal := range map[string]string{
			"sed '4s/^...//' c.hex":           "line 4: it has 15 bytes",
			"date +%F; sed -n 3p c.hex":       "date or time",
			"date +%T; xxd -s 32 -l 32 c.bin": "date or time",
			"printf '20 '; sed -n 3p c.hex":   "could be an address",
			"sed -n 3,4p c.hex; echo 90 00":   "status word",
			"od -An -x c.bin":                 "swapped",
			"xxd -e -g2 c.bin":                "reversed",
			"sed '3i Card 17' c.hex":          "must hold hex",
		} {
			writeFrom(producer, "--offset 64").Want(2, refusal).Lacks("--format raw")
		}
		writeFrom("echo Card 17; sed -n 3p c.hex", "--offset 32").Want(0, "holds this already, at 0x20-0x2F").Warns("title or remark: line 1")
		writeFrom(`awk '{ printf "%02X %s\n", 16 * (NR - 1), $0 }' c.hex`, "").Want(0, "holds this already, at 0x00-0xFF")
		writeFrom("sed '$s/^...//' c.hex", "-n").Want(0).Warns("Was a byte deleted")
		rig.WantBytes(t, "after all that", peek().Memory, want)

		want[0x20] = ^want[0x20]
		d.mct("write --data %02X --offset 0x20", want[0x20]).Want(0, "read it back: 0x20.")
		rig.WantBytes(t, "after a write", peek().Memory, want)
	})
}

func TestEndlessInputIsRefusedByItsLimit(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "cards.csv", []byte("text@0x20\nAda\n"))
		for command, limit := range map[string]string{
			"write /dev/zero": "4 MiB", "compare /dev/zero": "4 MiB", "restore /dev/zero": "4 MiB", "firmware import /dev/zero --dir f": "4 MiB",
			"batch /dev/zero": "8 MiB",
		} {
			d.mct("%s", command).Want(2, "/dev/zero: too large: the limit is "+limit)
		}
		d.mct("batch cards.csv --log /dev/zero").Want(2, "the log /dev/zero: it is not an ordinary file")
		d.stdin = strings.Repeat(" ", int(maxInput)+1)
		d.mct("write -").Want(2, "standard input: too large: the limit is 4 MiB")
	})
}

func TestOverlongAnswerIsNoYes(t *testing.T) {
	h := &host{stdin: strings.NewReader("yes" + strings.Repeat(" ", int(maxAnswer))), stderr: io.Discard}
	if err := h.askYes("it is final"); !strings.Contains(fmt.Sprint(err), "the limit is 4 KiB") {
		t.Error(err)
	}
}

const (
	columnNumbers = "00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F"
	letters       = "ABCDEFGHIJKLMNOP"
	cardNumber    = "4000123412341234"
	counting      = "\x00\x01\x02\x03\x04\x05\x06\x07\x08\x09\x0A\x0B\x0C\x0D\x0E\x0F"
)

// wantWritten runs a command line on a blank SLE4442, whose chip must then hold data at an address, and be blank elsewhere.
func (d *desk) wantWritten(line string, at int, data string) rig.Outcome {
	d.t.Helper()
	peek := d.loadBlank("sle4442")
	want := peek().Memory
	copy(want[at:], data)
	o := d.mct("%s --code FFFFFF", line).Want(0)
	rig.WantBytes(d.t, line+"\n"+o.Stderr, peek().Memory, want)
	return o
}

// wantRefused runs a command line on a blank SLE4442, whose chip must stay blank.
func (d *desk) wantRefused(line string, parts ...string) {
	d.t.Helper()
	peek := d.loadBlank("sle4442")
	want := peek().Memory
	d.mct("%s --code FFFFFF", line).Want(2, parts...)
	rig.WantBytes(d.t, line, peek().Memory, want)
}

func TestNoteSaysWhichReadingReachedTheChip(t *testing.T) {
	heading, ruled := columnNumbers+"\n", columnNumbers+"\n"+strings.Repeat("-", 48)+"\n"
	row, withText := fmt.Sprintf("% X\n", letters), fmt.Sprintf("0020: % X %[1]s\n", cardNumber)
	twoRows := func(first, second int) string {
		return fmt.Sprintf("%d: % X\n%d: % X\n", first, letters[:8], second, letters[8:])
	}
	on(t, "acr39", func(t *testing.T, d *desk) {
		for _, c := range []struct {
			file, flags, note string
			at                int
			want              string
		}{
			{file: ruled + row, flags: "--offset 32", note: "line 1: this row was read as column numbers", at: 32, want: letters},
			{file: ruled + row, flags: "--offset 32 --format hex", note: "as column numbers", at: 32, want: letters},
			{file: heading + row, flags: "--offset 32", note: "For column numbers, use --format dump", at: 32, want: counting + letters},
			{file: heading + row, flags: "--offset 32 --format dump", note: "For data, use --format hex", at: 32, want: letters},
			{file: heading + row, flags: "--offset 32 --format hex", note: "as data", at: 32, want: counting + letters},
			{file: heading + "10 11", flags: "--offset 32", at: 32, want: counting + "\x10\x11"},
			{file: "Addr | " + heading + "-----|-----|\n0x20 | " + row, at: 32, want: letters},
			{file: withText, note: "read as its text", at: 32, want: cardNumber},
			{file: withText, flags: "--format dump", note: "read as its text", at: 32, want: cardNumber},
			{file: "0020: " + strings.Repeat("AE ", 16) + strings.Repeat(".", 16), note: "read as its text", at: 32, want: strings.Repeat("\xAE", 16)},
			{file: "0020: 31 32 12", note: "For its text, put # before that", at: 32, want: "12\x12"},
			{file: "0020: 31 32 #12", at: 32, want: "12"},
			{file: twoRows(32, 40), note: "the address was read as decimal", at: 32, want: letters},
			{file: twoRows(40, 48), note: "as hex, so the file covers 0x40-0x4F. For decimal, use --format dump-decimal", at: 0x40, want: letters},
			{file: twoRows(40, 48), flags: "--format dump-decimal", note: "For hex, use --format dump", at: 40, want: letters},
			{file: twoRows(40, 48), flags: "--format dump", note: "as hex", at: 0x40, want: letters},
		} {
			rig.WriteFile(t, "f.txt", []byte(c.file))
			d.wantWritten("write f.txt "+c.flags, c.at, c.want).Warns(c.note)
		}
		d.wantWritten("write --data '40: 41 42' --format dump-decimal", 40, "AB")
	})
}

func TestFormatThatARefusalAdvisesWorks(t *testing.T) {
	row := fmt.Sprintf("% X\n", letters)
	on(t, "acr39", func(t *testing.T, d *desk) {
		// Each file, with the bytes that it gives under each format that its refusal names.
		for _, c := range []struct {
			name, file string
			gives      map[string]string
		}{
			{file: columnNumbers + "\n-----\n10 11", gives: map[string]string{"dump": "\x10\x11", "hex": counting + "\x10\x11"}},
			{file: "20 41 42 43 44\n24 45 46 47 48", gives: map[string]string{"dump": "ABCDEFGH", "hex": " ABCD$EFGH"}},
			{file: "00000020  41 42", gives: map[string]string{"dump": "AB", "hex": "\x00\x00\x00 AB"}},
			{file: "0000: 41    42    43", gives: map[string]string{"dump": "A", "hex": "ABC"}},
			{file: "0000: " + row[:23] + " 30313233", gives: map[string]string{"dump": "ABCDEFGH", "hex": "ABCDEFGH0123"}},
			{file: "65 66 7", gives: map[string]string{"decimal": "AB\x07", "hex": "ef\x07"}},
			{file: "100 101", gives: map[string]string{"decimal": "de"}},
			{file: "0000000 41 42\n*\n0000010", gives: map[string]string{"od": "ABABABAB", "hexdump": "ABABABABABABABAB", "dump-decimal": "ABABABABAB"}},
			{file: "0000000 4241 4443 4645 4847\n0000010", gives: map[string]string{"od": "ABCDEFGH"}},
			{file: "000000 4241\n000002", gives: map[string]string{"hexdump": "AB"}},
			{file: "00000000: 41424344 45464748", gives: map[string]string{"dump": "ABCDEFGH"}},
			{file: "00000000  41 42  |ABC|", gives: map[string]string{"dump": "AB"}},
			{file: "12:30\n41 42", gives: map[string]string{"hex": "\x120AB"}},
			{file: "41 42 ; 43", gives: map[string]string{"hex": "ABC"}},
			{file: "41 42\n90 00", gives: map[string]string{"hex": "AB\x90\x00"}},
			{file: " 4142 4344", gives: map[string]string{"hex": "ABCD"}},
			{file: row[3:] + row, gives: map[string]string{"hex": letters[1:] + letters}},
			{file: "\x01\x02\x03", gives: map[string]string{"raw": "\x01\x02\x03"}},
			{name: "f", file: "4142", gives: map[string]string{"hex": "AB", "raw": "4142"}},
			{name: "f.bin", file: "41\n42\n", gives: map[string]string{"hex": "AB"}},
		} {
			name := cmp.Or(c.name, "f.txt")
			rig.WriteFile(t, name, []byte(c.file))
			d.wantRefused("write --offset 32 " + name)
			var advised []string
			for _, advice := range regexp.MustCompile(`--format ([a-z-]+)`).FindAllStringSubmatch(d.mct("write %s", name).Stderr, -1) {
				advised = append(advised, advice[1])
				d.wantWritten("write --offset 32 "+name+" "+advice[0], 32, c.gives[advice[1]])
			}
			if slices.Sort(advised); !slices.Equal(advised, slices.Sorted(maps.Keys(c.gives))) {
				t.Errorf("%q: it advises %v", c.file, advised)
			}
		}
	})
}

func TestOtherAdviceOfARefusalWorks(t *testing.T) {
	rig.Need(t, "xxd", "hexdump", "od")
	on(t, "acr39", func(t *testing.T, d *desk) {
		rig.WriteFile(t, "data", []byte(letters))
		for _, c := range []struct{ refused, flags, advice, mended string }{
			{refused: "xxd -e data", advice: "`xxd -g1`", mended: "xxd -g1 data"},
			{refused: "xxd -e data | cut -c-45", advice: "`xxd -g1`", mended: "xxd -g1 data | cut -c-57"},
			{refused: "od -An -x data", advice: "`od -An -v -tx1`", mended: "od -An -v -tx1 data"},
			{refused: "od -b data", advice: "`od -Ax -tx1`", mended: "od -Ax -tx1 data"},
			{refused: "od -x --endian=big data", advice: "`hexdump -C`", mended: "hexdump -C data"},
			{refused: "echo 12:30; xxd data", advice: "Put # before a line", mended: "echo '#12:30'; xxd data"},
			{refused: "echo $(xxd -p data) '; 20'", advice: "Put # before a comment", mended: "echo $(xxd -p data) '#; 20'"},
			{refused: "xxd -l8 data; echo Ada; xxd -s8 data", advice: "any remark must start with #", mended: "xxd -l8 data; echo '#Ada'; xxd -s8 data"},
			{refused: "xxd -p data; echo 90 00", advice: "If it is a status word, delete it", mended: "xxd -p data"},
			{
				refused: "echo 0 1 2 3; echo ---; echo 4 5", flags: "--format decimal", advice: "For column numbers, put # before it",
				mended: "echo '#0 1 2 3'; echo ---; od -An -tu1 data",
			},
		} {
			rig.Sh(t, "(%s) >f.txt", c.refused).Want(0)
			d.wantRefused("write f.txt --offset 32 "+c.flags, c.advice)
			rig.Sh(t, "(%s) >f.txt", c.mended).Want(0)
			d.wantWritten("write f.txt --offset 32 "+c.flags, 32, letters)
		}
		rig.WriteFile(t, "f.txt", []byte("0 1 2 3\n---\n4 5"))
		d.wantRefused("write f.txt --format decimal", "For data, delete the rule under it")
		rig.WriteFile(t, "f.txt", []byte("0 1 2 3\n4 5"))
		d.wantWritten("write f.txt --format decimal --offset 32", 32, counting[:6])
		rig.WriteFile(t, "f.txt", []byte("Hello"))
		d.wantRefused("write f.txt", "`mct write --text`")
		d.wantWritten("write --text Hello --offset 32", 32, "Hello")
		rig.WriteFile(t, "f.bin", []byte("41\n42\n"))
		d.wantRefused("write f.bin", "or rename it")
		rig.Check(t, os.Rename("f.bin", "f.hex"))
		d.wantWritten("write f.hex --offset 32", 32, "AB")
	})
}

func TestImageWithSecurityAndProtectionMemory(t *testing.T) {
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := rig.FilledCard(t, "sle4442", 4).Chip.Content().Memory
		image := append(bytes.Clone(memory), 0x07, 0x12, 0x34, 0x56, 0x00, 0x00, 0x00, 0x00)
		rig.WriteFile(t, "f.bin", image)
		d.wantWritten("write f.bin", 0, string(memory)).Warns("its last 8 bytes were read as the card's security and protection memory")
		d.mct("compare f.bin").Want(0, "the same at 0x00-0xFF")
		d.mct("write --data 01 --offset 16 --code FFFFFF").Want(0) // the card's code and protection are unchanged
		d.wantRefused("write f.bin --offset 1", "too large")

		peek := d.loadBlank("24c16")
		d.mct("write f.bin --type 24c16 --allow-header").Want(0).Lacks("last 8 bytes")
		rig.WantBytes(t, "a larger card", peek().Memory[:len(image)], image)

		rig.WriteFile(t, "f.bin", image[:263])
		d.wantRefused("write f.bin", "too large")
	})
}

// scriptor ends a line after every 16 bytes of an answer, so at some lengths the status word is split over two lines.
func TestScriptorsTranscriptAtEveryLength(t *testing.T) {
	fullLine := regexp.MustCompile("(.. ){16}")
	on(t, "acr39", func(t *testing.T, d *desk) {
		memory := rig.FilledCard(t, "sle4442", 4).Chip.Content().Memory
		peek := d.loadBlank("sle4442")
		want := peek().Memory
		for length := 1; length <= len(memory); length++ {
			answer := fullLine.ReplaceAllString(fmt.Sprintf("% X 90 00", memory[:length]), "$0\n")
			d.stdin = fmt.Sprintf("Using T=0 protocol\n> FF B0 00 00 %02X\n< %s : Normal processing.\n", byte(length), answer)
			d.mct("write - --code FFFFFF").Want(0)
			copy(want, memory[:length])
			rig.WantBytes(t, d.stdin, peek().Memory, want)
		}
	})
}
