//go:build mpi

package main

import _ "github.com/collio/collio/storage/hsm" // hsm:// names
