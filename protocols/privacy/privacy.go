// Package privacy keeps codes and PINs out of traces. The code that builds a command knows whether it carries a secret,
// and marks the context. The code that records the traffic reads that marking, so it does not have to understand the
// command.
package privacy

import "context"

// Level says who may see the payload of an exchange.
type Level uint8

// The levels.
const (
	Public  Level = iota // may always be recorded
	Private              // a processor card's data: recorded only on request
	Secret               // codes and PINs: never recorded
)

// Marking gives the Level of an exchange, and says which parts of it are public in spite of that Level. CommandHead and
// AnswerHead count the public bytes at the start of the command and of the answer. AnswerTail counts those at the end
// of the answer.
type Marking struct {
	Level
	CommandHead, AnswerHead, AnswerTail int
}

// APDU returns the Marking for a command APDU and its answer. The command's header and the status word stay public.
func APDU(level Level) Marking { return Marking{Level: level, CommandHead: 4, AnswerTail: 2} }

type key struct{}

// With returns a context that gives the marking m to every exchange made with it.
func With(ctx context.Context, m Marking) context.Context { return context.WithValue(ctx, key{}, m) }

// Hide returns a context that marks the whole of each command and answer as Secret.
func Hide(ctx context.Context) context.Context { return With(ctx, Marking{Level: Secret}) }

// Of returns the marking of ctx. A context that has not been marked is Public.
func Of(ctx context.Context) Marking {
	m, _ := ctx.Value(key{}).(Marking)
	return m
}
