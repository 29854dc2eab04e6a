//go:build mpi

package main

import _ "github.com/collio/collio/advisor" // the hint collio_advise
