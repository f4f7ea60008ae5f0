package apdu

import "fmt"

// Status is a status word: SW1 in the high byte, SW2 in the low one.
type Status uint16

// Status words of ISO/IEC 7816-4.
const (
	OK                 Status = 0x9000
	EndReached         Status = 0x6282
	WrongCode          Status = 0x63C0 // the low four bits count the tries left
	MemoryFailure      Status = 0x6581
	WrongLength        Status = 0x6700
	NotVerified        Status = 0x6982
	Blocked            Status = 0x6983
	NotAllowed         Status = 0x6985
	WrongData          Status = 0x6A80
	Unsupported        Status = 0x6A81
	NotFound           Status = 0x6A82
	WrongParameters    Status = 0x6B00
	UnknownInstruction Status = 0x6D00
	UnknownClass       Status = 0x6E00
	Fault              Status = 0x6F00
)

// String gives the two bytes in hex.
func (s Status) String() string { return fmt.Sprintf("%02X %02X", byte(s>>8), byte(s)) }

// Response returns a new response APDU made of data and s.
func (s Status) Response(data []byte) []byte {
	return append(append(make([]byte, 0, len(data)+2), data...), byte(s>>8), byte(s))
}

// Split separates a response APDU into its data and its status word. The data shares its memory with response.
func Split(response []byte) ([]byte, Status, error) {
	n := len(response) - 2
	if n < 0 {
		return nil, 0, fmt.Errorf("%w: an answer of %d bytes has no status word", ErrMalformed, len(response))
	}
	return response[:n], Status(response[n])<<8 | Status(response[n+1]), nil
}
