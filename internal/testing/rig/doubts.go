package rig

import (
	"math/rand/v2"
	"slices"

	"ifdmct/internal/driver/doubt"
)

// Singles returns one set for each of a reader's doubts, with only that doubt in it.
func Singles(reader string) (sets []doubt.Set) {
	for _, d := range doubt.Of(reader) {
		sets = append(sets, doubt.Set{d.Name})
	}
	return sets
}

// Pairs returns every pair of a reader's doubts that can be switched on together.
func Pairs(reader string) (sets []doubt.Set) {
	doubts := doubt.Of(reader)
	for i, first := range doubts {
		for _, second := range doubts[i+1:] {
			if !first.Excludes(second) {
				sets = append(sets, doubt.Set{first.Name, second.Name})
			}
		}
	}
	return sets
}

// Fullest returns sets in which as many of a reader's doubts as possible are switched on. Some doubts exclude each other, so it
// returns as many sets as it takes for every doubt to be in at least one.
func Fullest(reader string) (sets []doubt.Set) {
	doubts := doubt.Of(reader)
	var seen doubt.Set
	for {
		fresh := slices.DeleteFunc(slices.Clone(doubts), func(d doubt.Doubt) bool { return seen.Has(d.Name) })
		if len(fresh) == 0 {
			return sets
		}
		set := compatible(append(fresh, doubts...))
		sets, seen = append(sets, set), append(seen, set...)
	}
}

// Mix returns about half of a reader's doubts, chosen by seed.
func Mix(reader string, seed uint64) doubt.Set {
	doubts, source := doubt.Of(reader), rand.New(rand.NewPCG(seed, 2))
	source.Shuffle(len(doubts), func(i, j int) { doubts[i], doubts[j] = doubts[j], doubts[i] })
	return compatible(doubts[:(len(doubts)+1)/2])
}

// compatible goes through doubts in order, and keeps each one that does not conflict with a doubt that it has already kept.
func compatible(doubts []doubt.Doubt) (set doubt.Set) {
	var taken []doubt.Doubt
	for _, d := range doubts {
		if !set.Has(d.Name) && !slices.ContainsFunc(taken, d.Excludes) {
			taken, set = append(taken, d), append(set, d.Name)
		}
	}
	return set
}
