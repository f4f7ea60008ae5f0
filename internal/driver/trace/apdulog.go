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

// CheckAPDULog reports why OpenAPDULog would fail, or a new log could not take its heading.
func CheckAPDULog(path string) error {
	var writeErr error
	log, err := OpenAPDULog(path, func(err error) { writeErr = err })
	if err != nil {
		return err
	}
	return errors.Join(writeErr, log.Close())
}

// OpenAPDULog adds to an earlier log, or begins one. failed is called once if recording has to stop.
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

// Command records a command before it is sent, so that one which never ends shows too.
// slot is the two numbers that end the reader's name in pcscd.
func (l *APDULog) Command(slot string, command []byte, m privacy.Marking) {
	// In a command that does not parse, the fifth byte may be the start of a code.
	const throughLength = 5
	if _, err := apdu.Parse(command); err == nil {
		m.CommandHead = max(m.CommandHead, throughLength)
	}
	l.line(slot, ">", hexText(command, m.Level, m.CommandHead, 0))
}

// Answer records what came of a command.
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

// hexText puts a space before each byte. Of Secret data it shows only head and tail bytes, at its two ends.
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
