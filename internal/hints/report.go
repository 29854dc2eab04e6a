package hints

import (
	"fmt"
	"strconv"
	"strings"
)

// maxReportValue fits Open MPI's MPI_MAX_INFO_VAL of 256, which counts the NUL.
// MPICH allows 1,024.
const maxReportValue = 255

// Report returns what reading the hints back gives: the settings in force under
// their keys, with sizes in bytes; the aggregators' ranks under
// collio_aggregators; and the unused hints under collio_unused. A setting that is
// still open, and an empty list, are left out. [Parse] accepts every report, and
// every value fits an MPI_Info, long lists being cut short with "...".
func (s Set) Report(inForce Settings, aggregators []int) map[string]string {
	report := map[string]string{}
	put := func(key, text string) {
		if text != "" {
			report[key] = text
		}
	}
	for i := range table {
		h := &table[i]
		switch given, ok := s.pairs[h.key]; {
		case !h.effective():
		case !h.alias:
			text := h.value.get(&inForce)
			// A driver may choose a size that no hint could ask for.
			// A list of ranks that was cut short would mean another placement.
			if h.value.set(new(Settings), text) == nil && (h.key != keyList || len(text) <= maxReportValue) {
				put(h.key, fit(strings.Split(text, ","), ","))
			}
		case ok && s.whyUnused(h.key) == "":
			put(h.key, given)
		}
	}
	put(keyAggregators, rankList(aggregators))
	put(keyUnused, unusedList(s.Unused()))
	return report
}

func rankList(ranks []int) string {
	items := make([]string, min(len(ranks), maxReportValue)) // more can never fit
	for i := range items {
		items[i] = strconv.Itoa(ranks[i])
	}
	return fit(items, ",")
}

// unusedList gives as many reasons as fit, and only the keys of the rest.
func unusedList(unused []Unused) string {
	const separator = "; "
	items, length := make([]string, len(unused)), -len(separator)
	for i, u := range unused {
		items[i] = printable(u.Key)
		length += len(separator) + len(items[i])
	}
	for i, u := range unused {
		reason := fmt.Sprintf(" (%s)", strings.ReplaceAll(u.Reason, "\x00", ""))
		if length+len(reason) <= maxReportValue {
			items[i] += reason
			length += len(reason)
		}
	}
	return fit(items, separator)
}

// fit joins items, dropping whole ones from the end if they are too long.
func fit(items []string, separator string) string {
	if all := strings.Join(items, separator); len(all) <= maxReportValue {
		return all
	}
	var text string
	for _, item := range items {
		if len(text)+len(item)+len(separator)+len(ellipsis) > maxReportValue {
			break
		}
		text += item + separator
	}
	return text + ellipsis
}
