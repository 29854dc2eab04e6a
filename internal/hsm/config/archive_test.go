package config

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestArchiveOfVersion1(t *testing.T) {
	c, err := Load("testdata/v1-archive.toml")
	require.NoError(t, err)
	a := c.Archive
	require.Equal(t, Disk{Capacity: 2 << 40, HighWater: 80, LowWater: 75, Verify: true}, a.Disk)
	require.Equal(t, Library{Dir: "/mnt/cartridges", Drives: 2, CartridgeSize: 100 << 30, Slots: 50, MinFree: 2, VaultAfter: 90 * day}, a.Library)
	require.ElementsMatch(t, []Tier{{"tape", "", 1}, {"wide", "", 2}, {"cloud", "s3://bucket/archive", 1}}, a.Tiers)
	require.Equal(t, Hierarchy{
		Name: "checkpoints", Classes: []string{"large"}, StageRange: true, PurgeAfter: 7 * day,
		Levels: []Level{{[]string{"wide", "tape"}, 10 * time.Minute}, {[]string{"cloud"}, 30 * day}},
	}, a.Hierarchy("large"))
	require.Empty(t, a.Hierarchy("small").Levels)
	require.Equal(t, []Level{{[]string{"tape"}, time.Hour}}, a.Hierarchy("standard").Levels)
}

var archiveMistakes = map[string]string{
	"[disk]\nhigh_water = 50\nlow_water = 60":                        "f:3: disk.low_water must be less than high_water",
	"[library]\nvault_after = '3 weeks'":                             "f:2: library.vault_after is \"3 weeks\"",
	"[library]\nslots = 2":                                           "f:2: library.slots must be more than min_free",
	"[tier.t]\nstripe_count = 5":                                     "f:2: tier.t.stripe_count is 5, and the library has 4 drives",
	"[tier.t]\nat = 'bucket/prefix'":                                 "f:2: tier.t.at is \"bucket/prefix\", and must be a full name",
	"[tier]\nat = 's3://b'":                                          "f:2: tier.at is outside any tier",
	"\n[hierarchy.safe]":                                             "f:2: hierarchy.safe serves no class",
	"[hierarchy.safe]\nclasses = ['lage']":                           "f:2: hierarchy.safe.classes has \"lage\", which is not a class (the nearest is large",
	"[hierarchy.default.level1]\ntiers = ['tap']":                    "f:2: hierarchy.default.level1.tiers has \"tap\", which is not a tier",
	"[hierarchy.default.level1]\ntiers = []":                         "f:2: hierarchy.default.level1.tiers must name a tier for each of one or two copies",
	"[hierarchy.default.level1]\n[hierarchy.default.level2]":         "f:2: hierarchy.default.level2 needs an after",
	"[hierarchy.default.level1]\n[hierarchy.default.level3]":         "f:2: hierarchy.default.level3 is not a setting",
	"hierarchy.a.classes = 'small'\nhierarchy.b.classes = ['small']": "f:2: hierarchy.b.classes has small, and so does hierarchy a",
}

func TestMistakesAboutTheArchive(t *testing.T) {
	for text, want := range archiveMistakes {
		_, err := Parse("f", []byte(text))
		require.ErrorContains(t, err, want)
	}
}

func FuzzArchive(f *testing.F) {
	sample, err := os.ReadFile("testdata/v1-archive.toml")
	require.NoError(f, err)
	f.Add(string(sample))
	for text := range archiveMistakes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := Parse("f", []byte(text)); err == nil {
			require.Less(t, c.Archive.Disk.LowWater, c.Archive.Disk.HighWater)
			require.NotEmpty(t, c.Archive.Hierarchy(c.DefaultClass).Name)
		}
	})
}

func TestStageIsReadInAnyCase(t *testing.T) {
	c, err := Parse("a.toml", []byte("[hierarchy.default]\nstage = \" Range\"\n"))
	require.NoError(t, err)
	require.True(t, c.Archive.Hierarchy("standard").StageRange)
}
