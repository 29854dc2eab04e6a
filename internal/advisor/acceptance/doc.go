// Package acceptance holds the benchmarks that compare the advisor with real
// runs. docs/advisor.md says how to run them, and what they gave.
package acceptance
