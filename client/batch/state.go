package batch

import (
	"slices"

	"ifdmct/client"
)

// cell is what a card may hold at an address: a byte on its way from one value to another, or one that stays.
type cell struct {
	address  int
	from, to byte
}

// trialValue is what the driver may first put into a byte of an I2C card that is to be erased, to see that its writes arrive.
const trialValue = 0x00

// admits follows the chips, which first set all bits of a byte, and then clear some.
func (c cell) admits(value byte) bool {
	if c.from == c.to {
		return value == c.to
	}
	return value&c.from == c.from || value&c.to == c.to || (c.to == client.Erased && value == trialValue)
}

func (c cell) overlaps(other cell) bool {
	bothChange := c.from != c.to && other.from != other.to // so both may be erased
	return bothChange || (c.from == c.to && other.admits(c.to)) || (other.from == other.to && c.admits(other.to))
}

// state is a set of contents that a card may have. Its first cell is the mark's, which rules most cards out at once.
//
// Fields can move or grow between runs, so states and rows need not have the same addresses. Each stands for a card that is
// blank at all others. A card with more on it may fit too, but its own claim is then the heavier.
type state []cell

func (v view) mayBeBlank(c cell) bool {
	return c.admits(client.Erased) || c.admits(0) || v.isFactoryData(c.address)
}

// isIn reports that the card is in a state.
func (v view) isIn(s state) bool {
	return !slices.ContainsFunc(s, func(c cell) bool { return !c.admits(v.memory[c.address]) })
}

// couldHold reports that a card of this type could be in a state and hold a row, which lies within the state's addresses.
func (v view) couldHold(s state, r Row) bool {
	return !slices.ContainsFunc(s, func(c cell) bool {
		if value, inRow := r.at(c.address); inRow {
			return !c.admits(value)
		}
		return !v.mayBeBlank(c)
	})
}

// couldBeInBoth reports that a card of this type could be in two states at once.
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
