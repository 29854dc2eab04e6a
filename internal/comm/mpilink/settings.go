//go:build mpi

package mpilink

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/collio/collio/internal/comm/fabric"
)

const defaultGrace = 10 * time.Second

// settings are what the environment may change.
type settings struct {
	grace time.Duration
	hosts []int // pretended, by rank
}

func readSettings(getenv func(string) string) (settings, error) {
	s := settings{grace: defaultGrace}
	if text := strings.TrimSpace(getenv("COLLIO_ABORT_GRACE")); text != "" {
		var err error
		if s.grace, err = time.ParseDuration(text); err != nil || s.grace < 0 {
			return s, fmt.Errorf("COLLIO_ABORT_GRACE: %q is not a length of time (try 30s, or 0 to wait for ever)", text)
		}
	}
	if text := strings.TrimSpace(getenv("COLLIO_TEST_HOSTS")); text != "" {
		for field := range strings.SplitSeq(text, ",") {
			host, err := strconv.ParseUint(strings.TrimSpace(field), 10, 16)
			if err != nil {
				return s, fmt.Errorf("COLLIO_TEST_HOSTS: %q is not a list of host numbers (try 0,0,1,1)", text)
			}
			s.hosts = append(s.hosts, int(host))
		}
	}
	return s, nil
}

func (s settings) apply(p fabric.Place) fabric.Place {
	p.Grace = s.grace
	if len(s.hosts) > 0 {
		host := s.hosts[p.Rank%len(s.hosts)]
		p.Host += host * p.Size // real hosts stay apart
		p.HostName = fmt.Sprint("host", host)
	}
	return p
}
