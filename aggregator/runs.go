package aggregator

// Hosts need not exchange if their ranks' runs join into long ones, and no two
// overlap. Both facts follow from hashes of the runs' edges, which add up in any
// order: where one run ends and another starts, the two cancel.

// WantsRuns reports whether a rank is to add each of its runs to its summary.
func (p *Planner) WantsRuns(own *Summary, write bool) bool {
	const (
		shortestRun = 256 // beside a copy of so much, the hashes cost little
		mostHosts   = 64  // each goes through the stages of the whole range
	)
	hosts := len(p.job.Hosts)
	return hosts > 1 && hosts <= mostHosts && !p.pinned && !p.traits.Solitary && !p.traits.Joint && (!write || !p.traits.Contended) &&
		!own.Unordered && own.Bytes/max(own.Runs, 1) >= shortestRun
}

// AddRun adds one run of the share that s describes.
func (s *Summary) AddRun(offset, length int64) {
	start, end := hash(offset), hash(offset+length)
	s.runEdges, s.listed = s.runEdges+end-start, s.listed+length
	for i := range s.sketch {
		s.sketch[i] += int16(end>>i&1) - int16(start>>i&1)
	}
}

// EndHost is for the sum of one host's ranks, before other hosts' are added. Each
// run that is left moves a counter of the sketch by 1 half the time, either way,
// so their squares estimate the runs (Alon, Matias and Szegedy, 1996).
func (s *Summary) EndHost() {
	var squares int64
	for _, n := range s.sketch {
		squares += int64(n) * int64(n)
	}
	s.hostRuns, s.sketch = max(2*squares/int64(len(s.sketch)), min(s.listed, 1)), [len(s.sketch)]int16{}
}

// hostsKeepApart reports whether the runs fill the range once, and each host's are at least so long.
func (s *Summary) hostsKeepApart(run int64) bool {
	return s.listed == s.Bytes && s.Bytes == s.Range.Len() && s.runEdges == hash(s.Range.Hi)-hash(s.Range.Lo) &&
		s.hostRuns > 0 && run > 0 && s.Bytes/s.hostRuns >= run
}
