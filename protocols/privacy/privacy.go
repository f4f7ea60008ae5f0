// Package privacy lets the layer that knows what an exchange carries tell the
// layer that records it, through the context.
package privacy

import "context"

// Level says who may see the payload of an exchange.
type Level uint8

// The levels.
const (
	Public  Level = iota
	Private       // a processor card's data: recorded only on request
	Secret        // codes and PINs: never recorded
)

// Marking is a Level, and the parts of the payload that it does not cover.
type Marking struct {
	Level
	CommandHead, AnswerHead, AnswerTail int
}

// APDU marks a whole command and its answer, apart from the header and the status word.
func APDU(level Level) Marking { return Marking{Level: level, CommandHead: 4, AnswerTail: 2} }

type key struct{}

// With marks the exchanges made under the returned context.
func With(ctx context.Context, m Marking) context.Context { return context.WithValue(ctx, key{}, m) }

// Hide marks whole payloads as Secret.
func Hide(ctx context.Context) context.Context { return With(ctx, Marking{Level: Secret}) }

// Of returns the marking of ctx.
func Of(ctx context.Context) Marking {
	m, _ := ctx.Value(key{}).(Marking)
	return m
}
