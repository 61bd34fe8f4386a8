// Package slicesx has the few functions on slices that the standard library lacks.
package slicesx

import "slices"

// CountFunc returns the number of elements for which a condition holds.
func CountFunc[T any](list []T, holds func(T) bool) (n int) {
	for _, v := range list {
		if holds(v) {
			n++
		}
	}
	return n
}

// Resize returns a slice of n elements, in the memory of list if that is large enough.
// It does not clear them.
func Resize[T any](list []T, n int) []T { return slices.Grow(list[:0], n)[:n] }

// Range lists count integers, from first upwards.
func Range(first, count int) []int {
	integers := make([]int, count)
	for i := range integers {
		integers[i] = first + i
	}
	return integers
}
