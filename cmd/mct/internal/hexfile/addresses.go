package hexfile

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// dumpRow is a line of any dump with addresses.
type dumpRow struct {
	line    int
	address string // kept as text, since its base is not known yet; "" if the row just continues the row before
	shift   int    // the distance from that address to the row's first byte
	data    []byte
	repeats bool // a "*", which stands for copies of the row above
}

// addressBase is a base in which a dump may give its addresses.
type addressBase struct {
	radix int
	reading
}

var (
	usuallyHex       = addressBase{radix: 16, reading: reading{meaning: "hex", formats: []Format{Hexdump}, remedy: "use --format dump", usual: true}}
	decimalAddresses = addressBase{radix: 10, reading: reading{meaning: "decimal", formats: []Format{DumpDecimal}}}
)

// placeRows gives the rows their addresses. It tries each of the bases as a reading, and chooses among them.
func placeRows(rows []dumpRow, format Format, bases ...addressBase) (File, error) {
	if len(rows) == 0 {
		return File{}, errNoBytes
	}
	var readings []reading
	for _, base := range bases {
		content, err := orEmpty(assemble(rows, base.radix))
		readings = append(readings, base.gives(File{Content: content, radix: base.radix}, err))
	}
	return choose(rows[0].line, "the address", format, readings...)
}

var errNoAddress = errors.New("it does not start with an address, as the first line does")

// start returns the address of the row's first byte.
func (r dumpRow) start(radix int) (int, error) {
	digits, prefixed := cutHexPrefix(r.address)
	if prefixed {
		radix = 16
	}
	number, err := strconv.ParseUint(digits, radix, 64)
	switch {
	case errors.Is(err, strconv.ErrSyntax) && isHex(digits):
		return 0, fmt.Errorf("address %.24s is not a number in base %d", digits, radix)
	case errors.Is(err, strconv.ErrSyntax):
		return 0, errNoAddress
	case err != nil || number > MaxAddress:
		return 0, fmt.Errorf("address %.24s is beyond any card", digits)
	}
	return int(number) + r.shift, nil
}

// assemble joins the rows into content. Each address must follow from the row before, so that a lost or added byte is reported
// instead of shifting the data.
func assemble(rows []dumpRow, radix int) (content Content, err error) {
	written := func(address int) string { return strings.ToUpper(strconv.FormatInt(int64(address), radix)) }
	address, repeatLine := 0, 0
	for _, r := range rows {
		if r.repeats && len(content) == 0 {
			return nil, atLine(r.line, errNoAddress)
		}
		if r.repeats {
			repeatLine = r.line
			continue
		}
		if r.address != "" {
			address, err = r.start(radix)
		}
		if err != nil {
			return nil, atLine(r.line, err)
		}
		if len(content) > 0 {
			if repeatLine != 0 && address-content[0].Address > int(largestCard) {
				return nil, atLine(repeatLine, fmt.Errorf("its * stands for too many rows: the limit is %v, as on the largest card", largestCard))
			}
			last := content[len(content)-1]
			for ; repeatLine != 0 && last.End()+len(last.Data) <= address; content = append(content, last) {
				last.Address, last.Line = last.End(), repeatLine
			}
			if address != last.End() {
				return nil, atLine(r.line, fmt.Errorf("its address is %s, but the bytes before it end at %s", written(address), written(last.End())))
			}
		}
		if len(r.data) > 0 {
			content = append(content, Segment{Address: address, Data: r.data, Line: r.line})
		}
		address, repeatLine = address+len(r.data), 0
	}
	if repeatLine != 0 {
		return nil, atLine(repeatLine, errors.New("no address follows the *, so its length is not known"))
	}
	return content, nil
}
