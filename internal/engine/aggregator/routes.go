package aggregator

import "slices"

// routes says which processes can read each other's outboxes. Without shared
// memory each is a node of its own.
type routes struct {
	nodes   [][]int
	home    int    // this rank's node
	seat    int    // this rank's place in it
	local   []bool // by domain: its aggregator is on this node
	inOrder bool   // node order is rank order
}

func (x *Exchange) routesFor(shared bool) *routes {
	nodes, slot := x.team.Nodes(), &x.routes[1]
	if !shared || nodes == nil {
		nodes, slot = nil, &x.routes[0]
	}
	if *slot != nil {
		return *slot
	}
	if nodes == nil {
		for rank := range x.team.Group().Size() {
			nodes = append(nodes, []int{rank})
		}
	}
	r := &routes{nodes: nodes, inOrder: true}
	for i, node := range nodes {
		if seat, found := slices.BinarySearch(node, x.rank); found {
			r.home, r.seat = i, seat
		}
		r.inOrder = r.inOrder && node[len(node)-1]-node[0] == len(node)-1
	}
	for _, rank := range x.common.aggregators {
		_, found := slices.BinarySearch(nodes[r.home], rank)
		r.local = append(r.local, found)
	}
	*slot = r
	return r
}

// neighbours returns the ranks of this node.
func (r *routes) neighbours() []int { return r.nodes[r.home] }

// relay returns the rank that speaks for a node to a domain's aggregator.
func (r *routes) relay(node, domain int) int { return r.nodes[node][domain%len(r.nodes[node])] }
