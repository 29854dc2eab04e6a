package main

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestVersionComesFromTheBestSource(t *testing.T) {
	const hash = "0123456789abcdef0123456789abcdef01234567"
	module := func(version string, settings ...debug.BuildSetting) *debug.BuildInfo {
		return &debug.BuildInfo{Main: debug.Module{Version: version}, Settings: settings}
	}
	changed := module("v1.0.0+dirty", debug.BuildSetting{Key: "vcs.revision", Value: hash}, debug.BuildSetting{Key: "vcs.modified", Value: "true"})
	for want, got := range map[string]buildFacts{
		"collio 1.2\ncommit    not recorded\n":                                newBuildFacts("1.2", "", changed),
		"collio v1.2.0-dirty\ncommit    " + hash + " (modified)\n":            newBuildFacts("v1.2.0-dirty", hash+"-dirty", module("(devel)")),
		"collio v1.0.0+dirty\ncommit    " + hash + " (modified)\n":            newBuildFacts("", "", changed),
		"collio v1.0.0\ncommit    not recorded\n":                             newBuildFacts("", "", module("v1.0.0")),
		"collio v1.0.1-0.20260102030405-0123456789ab\ncommit    0123456789ab": newBuildFacts("", "", module("v1.0.1-0.20260102030405-0123456789ab")),
		"collio devel\ncommit    not recorded\n":                              newBuildFacts("", "", module("(devel)")),
		"collio devel\n":                                                      newBuildFacts("", "", nil),
	} {
		require.Contains(t, got.String(), want)
	}
}
