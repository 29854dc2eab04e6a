//go:build mpi

package main

import _ "github.com/collio/collio/storage/s3" // s3:// names
