package hierarchy

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/tape"
)

func TestTheSpaceTimeRule(t *testing.T) {
	cartridges := []tape.CartridgeStatus{{Name: "A", Used: 100, Live: 100}, {Name: "B", Used: 100, Live: 60}, {Name: "C", Used: 100, Live: 100}}
	files := []coldFile{
		{score: 1, on: map[string]int64{"A": 30}},
		{score: 9, on: map[string]int64{"C": 45}}, // the coldest, but C would stay over half live
		{score: 8, on: map[string]int64{"A": 30}},
		{score: 5, on: map[string]int64{"B": 20}},
		{score: 3, on: map[string]int64{"A": 30}},
	}
	scores := func(bytes int64) (chosen []float64) {
		for _, f := range chooseForVault(files, cartridges, bytes) {
			chosen = append(chosen, f.score)
		}
		return chosen
	}
	require.Equal(t, []float64{5}, scores(50))
	require.Equal(t, []float64{5, 8, 3}, scores(100))
	require.Equal(t, []float64{5, 8, 3, 1}, scores(math.MaxInt64))
}
