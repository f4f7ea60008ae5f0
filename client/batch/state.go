package batch

import (
	"slices"

	"ifdmct/client"
)

// cell describes what a card may hold at one address while that byte is being changed from one value to another. If from equals
// to, the byte is not being changed.
type cell struct {
	address  int
	from, to byte
}

// trialValue is what the driver may write to a byte of an I2C card before it erases that byte, to check that its writes arrive.
const trialValue = 0x00

// admits reports whether a pull could leave value in the cell. A chip changes a byte by first setting all its bits, and then
// clearing some of them.
func (c cell) admits(value byte) bool {
	if c.from == c.to {
		return value == c.to
	}
	return value&c.from == c.from || value&c.to == c.to || (c.to == client.Erased && value == trialValue)
}

// overlaps reports whether there is a value that both cells admit.
func (c cell) overlaps(other cell) bool {
	bothChange := c.from != c.to && other.from != other.to // then both admit FF
	return bothChange || (c.from == c.to && other.admits(c.to)) || (other.from == other.to && c.admits(other.to))
}

// state describes the contents that a card may have during one step of a write. The mark's cell comes first, since it rules most
// cards out at once.
//
// Fields can move or grow between runs, so a state and a row need not cover the same addresses. Each of them stands for a card
// that is blank at all other addresses. A card with more data on it may match the state too, but the claim of that card's own row
// then has the greater weight.
type state []cell

func (v view) mayBeBlank(c cell) bool {
	return c.admits(client.Erased) || c.admits(0) || v.isFactoryData(c.address)
}

// isIn reports whether the card's content matches a state.
func (v view) isIn(s state) bool {
	return !slices.ContainsFunc(s, func(c cell) bool { return !c.admits(v.memory[c.address]) })
}

// couldHold reports whether a card of this type could be in state s and also hold row r. Only the state's addresses are compared.
func (v view) couldHold(s state, r Row) bool {
	return !slices.ContainsFunc(s, func(c cell) bool {
		if value, inRow := r.at(c.address); inRow {
			return !c.admits(value)
		}
		return !v.mayBeBlank(c)
	})
}

// couldBeInBoth reports whether one card of this type could match both states.
func (v view) couldBeInBoth(a, b state) bool {
	agreesWith := func(s, other state) bool {
		theirs := map[int]cell{}
		for _, c := range other {
			theirs[c.address] = c
		}
		return !slices.ContainsFunc(s, func(c cell) bool {
			if their, shared := theirs[c.address]; shared {
				return !c.overlaps(their)
			}
			return !v.mayBeBlank(c)
		})
	}
	return agreesWith(a, b) && agreesWith(b, a)
}
