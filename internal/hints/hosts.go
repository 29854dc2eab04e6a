package hints

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// hosts is cb_config_list, in the grammar of ROMIO's users guide:
// host[:count][,host[:count]]..., where either may be * and count defaults to 1.
var hosts = value{syntax: "host[:count],... with * for any", set: setHosts, get: getHosts}

func setHosts(s *Settings, text string) error {
	s.Hosts = nil
	for entry := range strings.SplitSeq(text, ",") {
		if entry = strings.TrimSpace(entry); entry == "" {
			continue
		}
		rule, ok := parseHostRule(entry)
		if !ok {
			return fmt.Errorf("has the entry %s, which is not host or host:count (try *:1 or node1:2,node2:*)", quote(entry))
		}
		s.Hosts = append(s.Hosts, rule)
	}
	if !slices.ContainsFunc(s.Hosts, func(r HostRule) bool { return r.Count != 0 }) {
		return errors.New("allows no aggregator (try *:1)")
	}
	return nil
}

func parseHostRule(entry string) (HostRule, bool) {
	host, limit, limited := strings.Cut(entry, ":")
	rule := HostRule{Host: strings.TrimSpace(host), Count: 1}
	foreign := func(c rune) bool {
		return !unicode.IsLetter(c) && !unicode.IsDigit(c) && !strings.ContainsRune("-._", c)
	}
	if rule.Host != "*" && (rule.Host == "" || strings.ContainsFunc(rule.Host, foreign)) {
		return rule, false
	}
	if limit = strings.TrimSpace(limit); limit == "*" {
		rule.Count = -1
	} else if limited {
		n, err := strconv.ParseUint(limit, 10, 31)
		rule.Count = int(n)
		return rule, err == nil
	}
	return rule, true
}

// getHosts spells out counts of 1 only while the list stays short, so that a
// long list is never made longer, and so never pushed past MaxValue.
func getHosts(s *Settings) string {
	full, brief := make([]string, len(s.Hosts)), make([]string, len(s.Hosts))
	for i, r := range s.Hosts {
		full[i] = r.Host + ":*"
		if r.Count >= 0 {
			full[i] = r.Host + ":" + strconv.Itoa(r.Count)
		}
		brief[i] = strings.TrimSuffix(full[i], ":1")
	}
	if text := strings.Join(full, ","); len(text) <= maxReportValue {
		return text
	}
	return strings.Join(brief, ",")
}
