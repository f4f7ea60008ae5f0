package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"ifdmct/client"
	"ifdmct/cmd/mct/internal/display"
	"ifdmct/protocols/apdu"
)

// This file has the messages about a job that has stopped half way: those that are shown when it stops, and those that are shown when
// its card is inserted again.

func (h *host) journalFolder() string { return filepath.Join(h.stateFolder(), "unfinished") }

const runAgain = "Running this again writes what is still missing"

// adviseOnWrite adds to the error of a failed write what is now on the card, and advises running the command again.
func adviseOnWrite(err error) error { return describeUnfinished(err, runAgain) }

// describeUnfinished is like adviseOnWrite, but gives howToFinish as its advice.
func describeUnfinished(err error, howToFinish string) error {
	e, ok := errors.AsType[client.UnfinishedError](err)
	if !ok {
		return err
	}
	cause := advise(e.Cause)
	status, isStatus := errors.AsType[client.StatusError](cause)
	// After a refusal or a signal, the command that failed has changed nothing.
	wasStopped, wasRefused := codeOf(cause) > exitSignalled, isStatus && apdu.Status(status) != apdu.MemoryFailure
	// Running the job again helps after a pull or a signal. It does not help after a status word, which would only be repeated.
	again := pick(isStatus, "", ". "+howToFinish)
	switch {
	case e.Undone:
		return advised{fmt.Errorf("writing %v: %w. A cell there may be worn. The card has been put back as it was before this job", e.Failed, e.Cause)}
	case e.Locking:
		err = fmt.Errorf("protecting %v: %w. The data is on the card, and `mct info` shows which bytes are protected so far%s",
			e.Failed, cause, pick(isStatus, "", ". Running this again protects the remaining bytes"))
	case len(e.Done) == 0 && (wasStopped || wasRefused):
		return fmt.Errorf("writing %v: %w. Nothing was written", e.Failed, cause)
	case len(e.Done) == 0:
		return fmt.Errorf("writing %v: %w. The card may be half written there%s", e.Failed, cause, again)
	case wasStopped || wasRefused:
		err = fmt.Errorf("%w. The card is half written: %v has been written, and %v has not%s", cause, client.Extent(e.Done), client.Extent(e.Missing), again)
	default:
		err = fmt.Errorf("%w. The card is half written: %v has been written, %v may have changed, and all other bytes are unchanged%s",
			cause, client.Extent(e.Done), e.Failed, again)
	}
	if codeOf(err) == exitRefused { // that status would promise that nothing was changed
		return exitError{code: exitNotWritten, err: err}
	}
	return err
}

// howToFinish returns the advice on how to finish a job after a pull. The advice may have to include --type, because a half-written
// card may no longer show its type, and the driver forgets a stated type when the card is removed.
func (o *cardOptions) howToFinish(card *client.Card, p *client.Plan) string {
	namesItself := card.HasHeader && !card.Forced && !p.ChangesHeader()
	if o.statesType() || !card.SizeKnown || namesItself {
		return runAgain
	}
	return fmt.Sprintf("Running this again with --type %s writes what is still missing", card.Type.Name)
}

// adviseOnInterrupted names the command that finishes the job.
func adviseOnInterrupted(e client.InterruptedError) string {
	a := e.Application
	command := "`mct erase`"
	switch e.Job {
	case client.Adding:
		flags := pick(len(a.Label) > 0, " --label "+shellWord(string(a.Label)), "") +
			pick(a.Room > 0, fmt.Sprint(" --size ", a.Room), "") + pick(len(a.Content) > 0, fmt.Sprintf(" --data %X", a.Content), "")
		command = fmt.Sprintf("`mct app add %X%s`", a.AID, flags)
	case client.Rewriting:
		command = fmt.Sprintf("`mct write --app %X` with the content that the application should have", a.AID)
	case client.Erasing:
	}
	return fmt.Sprintf("To finish that job, run %s. To give it up, delete %s", command, e.File)
}

func shellWord(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

// noteHalfWritten warns if an earlier job has left this card half written. Jobs that show or save the card's applications call it.
func (h *host) noteHalfWritten(card *client.Card) {
	if err := card.CheckWhole(); err != nil {
		h.notef("Warning: %s.", display.Escape(advise(err).Error()))
	}
}
