package hexfile

import "fmt"

// EncodeIntel returns data as Intel HEX, starting at address.
func EncodeIntel(address int, data []byte) []byte {
	return EncodeIntelSegments(Content{{Address: address, Data: data}})
}

// EncodeIntelSegments returns content as Intel HEX, with no records for the gaps between the segments.
func EncodeIntelSegments(content Content) (out []byte) {
	add := func(kind byte, address int, data ...byte) {
		record := append([]byte{byte(len(data)), byte(address >> 8), byte(address), kind}, data...)
		out = fmt.Appendf(out, ":%X%02X\n", record, checksum(record))
	}
	upper := 0
	for _, s := range content {
		for address, data := s.Address, s.Data; len(data) > 0; {
			if address>>16 != upper {
				upper = address >> 16
				add(recordLinear, 0, byte(upper>>8), byte(upper))
			}
			n := min(len(data), rowSize-address%rowSize)
			add(recordData, address, data[:n]...)
			address, data = address+n, data[n:]
		}
	}
	add(recordEnd, 0)
	return out
}
