package mistakes

import (
	"bytes"
	"encoding/binary"

	"ifdmct/internal/testing/rig"
)

// session is the state that earlier commands have set up for later ones. It lasts until the next power-up.
type session struct {
	fileStart    int  // the address of the file that an interindustry SELECT has chosen
	allowsHeader bool // FF 4C 03 has allowed a write to the header. Only a successful write is sure to use that permission up
}

// Send transmits a command, and checks the rules against the meaning that docs/commands.md gives it. The command must not be a
// raw bus command.
func (j *Judge) Send(c rig.Conn, command []byte) (err error) {
	j.Helper()
	intent := j.intentOf(command)
	var answer []byte
	var result Result
	j.Watch(intent, func() Result {
		answer, err = c.Transmit(command)
		result = j.resultOf(command, answer, err)
		return result
	})
	if result.Success {
		j.follow(command, intent)
	}
	return err
}

func instruction(command []byte) uint16 { return binary.BigEndian.Uint16(command) }

// body returns the data of a command with short lengths, and its Le.
func body(command []byte) (data []byte, le int) {
	if len(command) == 5 {
		return nil, int(command[4])
	}
	if len(command) < 5 || len(command) < 5+int(command[4]) {
		return nil, 0
	}
	return command[5:][:command[4]], 0
}

func (j *Judge) intentOf(command []byte) Intent {
	if len(command) < 4 {
		return Intent{}
	}
	address := int(binary.BigEndian.Uint16(command[2:]))
	data, le := body(command)
	write := func(address int, data []byte) Intent {
		return Intent{Start: address, End: address + len(data), Writes: data, AllowsHeader: j.session.allowsHeader}
	}
	switch code := len(j.Now().Code); instruction(command) {
	case 0x00B0:
		return Intent{Start: j.session.fileStart + address, End: j.session.fileStart + address + min(le, 1), Reads: true}
	case 0xFFB0:
		return Intent{Start: address, End: address + le, Reads: true}
	case 0x00D6:
		return write(j.session.fileStart+address, data)
	case 0xFFD0, 0xFFD6:
		return write(address, data)
	case 0xFFD1:
		if rig.IsI2C(j.Card) {
			return write(1<<16+address, data)
		}
		return Intent{Start: address, End: address + len(data), Protects: true}
	case 0x0020, 0xFF20:
		return Intent{Presents: data}
	case 0xFFD2:
		return Intent{SetsCode: data}
	case 0x0024, 0xFF21:
		if len(data) <= code && code > 0 {
			return Intent{SetsCode: data}
		}
		return Intent{Presents: data[:len(data)/2], SetsCode: data[len(data)/2:]}
	case 0xFF30:
		if len(data) < 6 {
			return Intent{}
		}
		start, rest := int(binary.BigEndian.Uint32(data[1:])), data[5:]
		switch {
		case address == 3:
			return Intent{Start: start, End: start + len(rest), Protects: true}
		case address == 5 && len(rest) == 4:
			return Intent{Start: start, End: start + int(binary.BigEndian.Uint32(rest)), Reads: true}
		case address == 6:
			return write(start, rest)
		}
	}
	return Intent{}
}

func (j *Judge) resultOf(command, answer []byte, err error) Result {
	if err != nil {
		return Result{Faulted: true}
	}
	if len(answer) < 2 {
		j.Fatalf("% X has no status word", answer)
	}
	data, status := answer[:len(answer)-2], answer[len(answer)-2:]
	if status[0] != 0x90 || instruction(command) != 0xFF20 {
		return Result{Success: status[0] == 0x90, Data: data}
	}
	// In ACS's style, the second status byte is the error counter. So 90 00 can mean that the card is blocked, and any counter that
	// is not full means that the code was wrong.
	counter := j.Now().Counter
	isFull := counter == 0xFF || (counter == 0x07 && len(j.Now().Code) == 3)
	return Result{Success: status[1] != counter || isFull}
}

func (j *Judge) follow(command []byte, intent Intent) {
	data, _ := body(command)
	switch {
	case intent.Writes != nil:
		j.session.allowsHeader = false
	case bytes.HasPrefix(command, []byte{0xFF, 0x4C, 0x03}):
		j.session.allowsHeader = true
	case instruction(command) != 0x00A4:
	case string(data) == "\x2F\x00":
		j.session.fileStart = int(j.Now().Memory[3] & 0x7F)
	case string(data) == "\x2F\x01":
		j.session.fileStart = 4
	default:
		j.session.fileStart = 0
	}
	if bytes.HasPrefix(command, []byte{0xFF, 0x4C, 0x02}) {
		j.session.fileStart = 0
	}
}
