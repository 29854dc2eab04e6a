package main

// main is required of a library's package, and never runs.
func main() {}
