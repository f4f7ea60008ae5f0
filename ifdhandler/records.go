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

// openRecords opens the trace and the APDU log. If it cannot open one, it only warns, since the readers work without
// them.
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

// withUnitAdvice adds advice to an error about a read-only file system. The usual cause is the hardened systemd unit
// that newer versions of pcscd have.
func withUnitAdvice(err error) error {
	if errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("%w; pcscd's systemd unit probably needs a LogsDirectory= line: see troubleshooting.md", err)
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

// logged runs an exchange, and adds it to the APDU log if there is one. The caller must hold the slot's lock.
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

// marking returns which bytes of a command and its answer are secret, by asking the layer that will serve the command.
// If no layer of ours will serve it, we know nothing about its data, so all of it is secret.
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
