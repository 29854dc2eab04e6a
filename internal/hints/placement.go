package hints

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The built-in placements. The empty name means PlaceEven.
const (
	PlaceEven    = "even"
	PlacePerHost = "per_host"
	PlaceFirst   = "first"
	PlaceList    = "list"
)

const keyList = "collio_aggregator_list"

var placement = value{
	syntax: "even, per_host, first, list or a registered name",
	get: func(s *Settings) string {
		switch {
		case len(s.AggregatorList) > 0:
			return "" // the list says it all
		case s.Placement == "":
			return PlaceEven
		}
		return s.Placement
	},
	set: func(s *Settings, text string) error {
		if s.Placement = strings.ToLower(text); isAutomatic(text) || s.Placement == PlaceEven {
			s.Placement = ""
		} else if len(strings.Fields(text)) != 1 || len(s.Placement) > maxReportValue {
			return errors.New("is not the name of a placement (try even, per_host, first or list)")
		}
		return nil
	},
}

var aggregatorList = value{
	syntax: "ranks, such as 0,8,16",
	get: func(s *Settings) string {
		items := make([]string, len(s.AggregatorList))
		for i, rank := range s.AggregatorList {
			items[i] = strconv.Itoa(rank)
		}
		return strings.Join(items, ",")
	},
	set: func(s *Settings, text string) error {
		if s.AggregatorList = nil; isAutomatic(text) {
			return nil
		}
		seen := map[uint64]bool{}
		for _, item := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
			rank, err := strconv.ParseUint(item, 10, 31)
			if err != nil {
				return errors.New("is not a list of ranks (try 0,8,16)")
			}
			if seen[rank] {
				return fmt.Errorf("names rank %d twice", rank)
			}
			seen[rank], s.AggregatorList = true, append(s.AggregatorList, int(rank))
		}
		if len(seen) == 0 {
			return errors.New("names no rank (try 0,8,16)")
		}
		s.Placement = PlaceList
		return nil
	},
}
