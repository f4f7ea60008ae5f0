package trace

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"ifdmct/protocols/apdu"
	"ifdmct/protocols/privacy"
)

const apduLogHeading = "# ifd-mct APDU log, format 1\n"

// APDULog is a text file of the commands that programs send to cards, and their answers. See docs/troubleshooting.md.
type APDULog struct{ *output }

// CheckAPDULog returns the error that OpenAPDULog would return, or the error from writing the heading of a new log.
func CheckAPDULog(path string) error {
	var writeErr error
	log, err := OpenAPDULog(path, func(err error) { writeErr = err })
	if err != nil {
		return err
	}
	return errors.Join(writeErr, log.Close())
}

// OpenAPDULog opens a log for appending, and creates it if it is missing. failed is called once if recording has to
// stop.
func OpenAPDULog(path string, failed func(error)) (*APDULog, error) {
	o, err := openOutput("APDU log", path, apduLogHeading, failed)
	if err != nil {
		return nil, err
	}
	if o.size == 0 {
		o.write([]byte(apduLogHeading))
	}
	return &APDULog{o}, nil
}

// Command records a command. It is called before the command is sent, so that the log also shows a command that never
// ends. slot is the two numbers at the end of the reader's name in pcscd.
func (l *APDULog) Command(slot string, command []byte, m privacy.Marking) {
	// Show the fifth byte only if the command parses, so that it is a length. Otherwise it may be the start of a code.
	const throughLength = 5
	if _, err := apdu.Parse(command); err == nil {
		m.CommandHead = max(m.CommandHead, throughLength)
	}
	l.line(slot, ">", hexText(command, m.Level, m.CommandHead, 0))
}

// Answer records the answer to a command, or the error with which it failed.
func (l *APDULog) Answer(slot string, answer []byte, failure error, m privacy.Marking) {
	if failure != nil {
		l.line(slot, "!", " "+strings.ReplaceAll(failure.Error(), "\n", "; "))
		return
	}
	l.line(slot, "<", hexText(answer, m.Level, m.AnswerHead, m.AnswerTail))
}

func (l *APDULog) line(slot, sign, text string) {
	l.write(fmt.Appendf(nil, "%s [%s] %s%s\n", time.Now().Format("2006-01-02 15:04:05.000"), slot, sign, text))
}

// hexText formats data as hex, with a space before each byte. If the data is Secret, it masks all but the first head
// bytes and the last tail bytes.
func hexText(data []byte, level privacy.Level, head, tail int) string {
	var text strings.Builder
	for i, b := range data {
		if level == privacy.Secret && i >= head && i < len(data)-tail {
			text.Write([]byte{' ', Mask, Mask})
		} else {
			fmt.Fprintf(&text, " %02X", b)
		}
	}
	return text.String()
}
