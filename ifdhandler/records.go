package ifdhandler

import (
	"errors"
	"fmt"
	"syscall"

	"ifdmct/internal/driver/settings"
	"ifdmct/internal/driver/trace"
	"ifdmct/protocols/privacy"
	"ifdmct/protocols/processor"
)

// records are the files that all readers write to. Each is nil unless the settings ask for it.
type records struct {
	trace *trace.File
	apdus *trace.APDULog
}

// openRecords only warns of a file that it cannot open, since the readers work without it.
func openRecords(s settings.Settings, warn func(error)) (r records) {
	var traceErr, logErr error
	if s.Trace != "" {
		r.trace, traceErr = trace.OpenFile(s.Trace, s.TraceData, warn)
	}
	if s.APDULog != "" {
		r.apdus, logErr = trace.OpenAPDULog(s.APDULog, warn)
	}
	warnOf(warn, withUnitAdvice(traceErr), withUnitAdvice(logErr))
	return r
}

// withUnitAdvice names the usual cause of a read-only folder: the hardened systemd unit of newer pcscds.
func withUnitAdvice(err error) error {
	if errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("%w; pcscd's unit needs LogsDirectory=, see troubleshooting.md", err)
	}
	return err
}

func (r records) close(warn func(error)) {
	if r.trace != nil {
		warnOf(warn, r.trace.Close())
	}
	if r.apdus != nil {
		warnOf(warn, r.apdus.Close())
	}
}

func warnOf(warn func(error), results ...error) {
	for _, err := range results {
		if err != nil {
			warn(err)
		}
	}
}

// logged runs an exchange on a slot that is locked, and adds it to the APDU log if there is one.
func (s *slot) logged(lun Lun, command []byte, exchange func() ([]byte, error)) ([]byte, error) {
	log := s.device.apdus
	if log == nil {
		return exchange()
	}
	name, marking := fmt.Sprintf("%02X %02X", lun.reader(), lun.slot()), s.marking(command)
	log.Command(name, command, marking)
	answer, err := exchange()
	log.Answer(name, answer, err, marking)
	return answer, err
}

// marking asks the layer that will serve a command. Where none of ours will, its data may be anything.
func (s *slot) marking(command []byte) privacy.Marking {
	switch c := s.currentCard(); {
	case c == nil || c.problem != nil || c.firmwareType != 0:
	case c.processor != nil:
		return privacy.APDU(processor.Privacy(command))
	case c.commands != nil:
		return c.commands.Marking(command)
	}
	return privacy.APDU(privacy.Secret)
}
