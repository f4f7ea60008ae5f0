package sheet

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const (
	sample = "id,Name text@0x20:8,serial text@0x08,hex@0x40,new code,lock,# shelf\n" +
		"7,Zoë,0007,00 01,001234,0x08-0x0B,a\n" + "8,\"Li, Wu\",0010,CAFE,AB12CD,,b\n"
	want = `[{[{8 30303037} {20 5A6FC3ABFFFFFFFF} {40 0001}] [{8 4}]  001234} {[{8 30303130} {20 4C692C205775FFFF} {40 CAFE}] []  AB12CD}] [7 8]`
)

func describe(s *Sheet) string {
	var rows, ids []string
	for _, r := range s.Rows {
		ids = append(ids, r.ID)
		var locks [][2]int
		for _, l := range r.Locks {
			locks = append(locks, [2]int{l.Offset, l.Length})
		}
		rows = append(rows, fmt.Sprintf("{%X %s %X %X}", r.Content, strings.NewReplacer("[[", "[{", "]]", "}]").Replace(fmt.Sprint(locks)), r.Code, r.NewCode))
	}
	return fmt.Sprint(rows, ids)
}

func TestAsSpreadsheetsSaveIt(t *testing.T) {
	with := func(separator string) string {
		return strings.ReplaceAll(strings.ReplaceAll(sample, ",", separator), "Li"+separator, "Li,")
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(with("\t"))
	for _, text := range []string{
		sample, "\uFEFF" + strings.ReplaceAll(sample, "\n", "\r\n"), strings.ReplaceAll(sample, "\n", "\r"), "sep=;\n" + with(";"), with("|"), utf16,
		"Members \"2026\", id,,\n,,,\n" + strings.ReplaceAll(sample, "\n", ",,\n\n,,,\n"), strings.Replace(sample, "0007", `="0007"`, 1),
		strings.Replace(sample, "001234", `"=""001234"""`, 1), strings.Replace(sample, "001234", " '001234 ", 1),
		strings.NewReplacer("ë", "e\u0308", " Wu", "\u00A0Wu", "# shelf", "Remarks").Replace(sample),
	} {
		if s, err := Parse([]byte(text), Options{}); err != nil || describe(s) != want {
			t.Errorf("%q: %v, %v", text, s, err)
		}
	}
	s, err := Parse([]byte(strings.Replace(sample, "ë", "\xEB", 1)), Options{FileEncoding: "cp1252"})
	if err != nil || describe(s) != want {
		t.Error(s, err)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ old, next, cause string }{
		{old: "001234", next: "1234", cause: `line 2, column "new code": it has 4 digits instead of 6`},
		{old: "001234", next: "12345", cause: "leading zeros"},
		{old: "001234", next: "1.23E+05", cause: "exponent"},
		{old: "001234", next: "00123G", cause: "6 hex digits"},
		{old: "0007", next: "7", cause: "7 has fewer than 4 digits"},
		{old: "0007", next: "7.0", cause: "leading zeros"},
		{old: "00 01", next: "01", cause: "leading zeros"},
		{old: "text@0x08", next: "text@0x08:6", cause: "fewer than 6"},
		{old: "ë", next: "\xEB", cause: "--csv-encoding"},
		{old: "Zoë", next: "Alexandria", cause: "room for 8"},
		{old: "new code", next: "new cod", cause: `column "new cod": this name is not known`},
		{old: "0x40", next: "0x27", cause: "overlaps"},
		{old: `"Li, Wu"`, next: "Li, Wu", cause: "line 3: cell 8 is in no column"},
		{old: `Wu"`, next: "Wu", cause: "line 3"},
		{old: "0x08-0x0B", next: "1", cause: "byte 1 of the card's header"},
		{old: "0x08-0x0B", next: "0", cause: "leave the cell empty"},
		{old: "0x08-0x0B", next: "TRUE", cause: "no range"},
		{old: "7,Zoë", next: "#REF!,Zoë", cause: `column "id": #REF! looks like`},
		{old: "0x08-0x0B", next: "08-Nov", cause: "no range"},
		{old: `"Li, Wu",0010,CAFE`, next: "Zoë,0007,0001", cause: "line 3: it has the same data as line 2"},
		{old: ",b\n", next: ",b\nTotal: 2\n", cause: "line 4: it has only one cell"},
		{old: sample, next: "a,b\n1,2", cause: "no row names"},
		{old: sample, next: "new code\n123456", cause: "no column holds data"},
	} {
		_, err := Parse([]byte(strings.Replace(sample, c.old, c.next, 1)), Options{})
		if message := fmt.Sprint(err); !strings.Contains(message, c.cause) || strings.Contains(message, "123") {
			t.Errorf("%+v: %v", c, err)
		}
	}
	if _, err := Parse([]byte("number@32\n5\n200"), Options{}); err != nil {
		t.Error(err)
	}
}

func TestErrorValuesAreRefusedUnlessMarkedAsText(t *testing.T) {
	parse := func(cell string) (string, error) {
		s, err := Parse([]byte("id;text@0x20;# shelf\n1;"+cell+";#N/A"), Options{})
		if err != nil {
			return "", err
		}
		return string(s.Rows[0].Content[0].Data), nil
	}
	for _, cell := range []string{
		"#N/A", "#DIV/0!", "#NAME?", "#REF!", "#VALUE!", "#ERROR!", "#GETTING_DATA", "#NV", "#WERT!", "#ÜBERLAUF!", "#¡VALOR!", "#¿NOMBRE?", "#N/D!", "#YOK", "#SAYI/0!",
		"#NENÍ_K_DISPOZICI", "#Н/Д", "#ДЕЛ/0!", "#Δ/Υ", "#值!", "#####", "Err:502", "Fehler:522",
	} {
		if _, err := parse(cell); !strings.Contains(fmt.Sprint(err), "write '"+cell) {
			t.Errorf("%s: %v", cell, err)
		}
		if got, err := parse("'" + cell); got != cell {
			t.Errorf("'%s: %q, %v", cell, got, err)
		}
	}
	for _, cell := range []string{"#1", "#A12", "#FF00CC", "#ABCDEF", "#B", "#summer", "N/A", "Room #A", "Seat:12", "'t Hooft"} {
		if got, err := parse(cell); got != cell {
			t.Errorf("%s: %q, %v", cell, got, err)
		}
	}
}

func TestUTF8IsNotReadAsACodePage(t *testing.T) {
	for text, want := range map[string]string{sample: "line 2 is UTF-8", strings.Replace(sample, "Wu", "W\xFC", 1): "line 2 is UTF-8", "\uFEFF" + sample: "<nil>"} {
		if _, err := Parse([]byte(text), Options{FileEncoding: "windows-1252"}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
	if _, err := Parse([]byte(sample), Options{FileEncoding: "utf-8"}); err != nil {
		t.Error(err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := Parse(data, Options{}); err == nil && (len(s.Rows) == 0 || len(s.Rows) != len(s.Lines) || len(s.Rows[0].Content) == 0) {
			t.Fatalf("%+v", s)
		}
	})
}
