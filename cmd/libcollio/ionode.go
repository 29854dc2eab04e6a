//go:build mpi

package main

import _ "github.com/collio/collio/storage/ionode" // ionode:// names
