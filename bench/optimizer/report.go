package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// regret is the time of the chosen plan over that of the best forced one, as a median over the rounds.
func (r result) regret() (worst float64) {
	for _, forced := range r.samples[1:] {
		ratios := make([]float64, len(forced))
		for round, seconds := range forced {
			ratios[round] = r.samples[0][round] / seconds
		}
		worst = max(worst, median(ratios))
	}
	return worst
}

func (r result) String() string {
	text := fmt.Sprintf("%-58v %-12s %5.2f", r.cell, r.chosen, r.regret())
	for s, strategy := range strategies {
		text += fmt.Sprintf("  %s %.1f/%.1f", strategy, median(r.samples[s])*1e6, r.estimates[s]*1e6)
	}
	return text
}

const (
	tolerated = 1.25
	// overhead is the seconds under which a query's time is largely the protocol's.
	overhead = 30e-6
)

func report(results []result) {
	if len(results) == 0 {
		return
	}
	fmt.Println("\nThe choice for one probe with no filter, k = 10:")
	for _, r := range results {
		if r.probes == 1 && r.k == 10 && r.column == "all" {
			fmt.Printf("  %-58v %s\n", r.cell, r.chosen)
		}
	}
	fmt.Println("\nTime over estimated cost, by forced strategy, for one probe and over 30 µs (10th, 50th and 90th percentile):")
	for s := 1; s < len(strategies); s++ {
		var ratios []float64
		for _, r := range results {
			// A filter on x is one that the estimate cannot know to be costly.
			if seconds := median(r.samples[s]); r.probes == 1 && r.column != "x" && seconds > overhead && !math.IsInf(seconds, 1) {
				ratios = append(ratios, seconds/r.estimates[s])
			}
		}
		slices.Sort(ratios)
		if len(ratios) > 0 {
			fmt.Printf("  %-12s %.2f %.2f %.2f\n", strategies[s], ratios[len(ratios)/10], ratios[len(ratios)/2], ratios[len(ratios)*9/10])
		}
	}
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(b.regret(), a.regret()) })
	missed := 0
	fmt.Printf("\nCells above %.2f, with each strategy's time and estimate in µs:\n", tolerated)
	for ; missed < len(results) && results[missed].regret() > tolerated; missed++ {
		fmt.Println(" ", results[missed])
	}
	fmt.Printf("\n%d of %d cells (%.1f%%) take at most %.2f times the best forced plan. The worst takes %.2f times.\n",
		len(results)-missed, len(results), 100*float64(len(results)-missed)/float64(len(results)), tolerated, results[0].regret())
}
