package chunk

// WidestGap returns an upper bound on the holes between the runs of s, which is
// Ordered. It takes time in proportion to the map's description.
func (s Span) WidestGap() int64 {
	if _, dense := s.Dense(); dense {
		return 0
	}
	n := s.Map.root
	if first, last := s.tiles(); first < last {
		return max(n.widestGap(), s.Extent-n.end)
	}
	return n.widestGap()
}

func (n *node) widestGap() (gap int64) {
	switch {
	case n.kind == repeatKind:
		return max(n.child.widestGap(), n.stride-n.child.end)
	case n.list != nil:
		for i := 1; i < n.list.runs(); i++ {
			before, length := n.list.run(i - 1)
			at, _ := n.list.run(i)
			gap = max(gap, at-before-length)
		}
	}
	for i, p := range n.parts {
		if gap = max(gap, p.node.widestGap()); i > 0 {
			gap = max(gap, p.at-n.parts[i-1].at-n.parts[i-1].node.end)
		}
	}
	return gap
}
