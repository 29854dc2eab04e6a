package fabric

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
	"time"

	"github.com/collio/collio/internal/comm/shm"
)

// Place is where a process stands in its world.
type Place struct {
	Rank, Size int
	Host       int // any number that the ranks of one host, and only they, share
	HostName   string
	// Grace is how long after a failure the ranks have to leave before the job
	// is aborted; 0 is for ever.
	Grace time.Duration
}

// settleIn learns where the other ranks are, whether this one has a core to
// itself, and maps the memory of its host.
func (p *Process) settleIn(place Place) error {
	e, ctx := p.e, context.Background()
	e.wire.grace = place.Grace

	kernel := kernelID(place.HostName)
	mine := binary.LittleEndian.AppendUint64(nil, uint64(place.Host))
	mine = binary.LittleEndian.AppendUint64(mine, kernel)
	all, err := p.control.Allgather(ctx, append(mine, place.HostName...))
	if err != nil {
		return err
	}
	labels := make([]int, len(all))
	var sameHost, sameKernel []int
	for rank, record := range all {
		labels[rank] = int(binary.LittleEndian.Uint64(record))
		if labels[rank] == place.Host {
			sameHost = append(sameHost, rank)
		}
		if binary.LittleEndian.Uint64(record[8:]) == kernel {
			sameKernel = append(sameKernel, rank)
		}
	}
	e.world.hosts, e.world.hostNames = numberHosts(labels, func(rank int) string { return string(all[rank][16:]) })

	cores := shm.AllowedCores()
	neighbors, err := p.control.Subset(sameKernel, 0).Allgather(ctx, cores)
	if err != nil {
		return err
	}
	if err := p.shareMemory(p.control.Subset(sameHost, 1)); err != nil {
		return err
	}
	e.pace.crowded = shm.Crowded(cores, neighbors)
	return nil
}

// numberHosts numbers the hosts from 0 in the order of their labels.
func numberHosts(labels []int, name func(rank int) string) (hosts []int32, names []string) {
	distinct := slices.Compact(slices.Sorted(slices.Values(labels)))
	hosts, names = make([]int32, len(labels)), make([]string, len(distinct))
	for rank, label := range labels {
		host, _ := slices.BinarySearch(distinct, label)
		hosts[rank] = int32(host)
		if names[host] == "" {
			names[host] = name(rank)
		}
	}
	return hosts, names
}

// kernelID is the same for processes that compete for the same cores, even
// from containers that count as different hosts.
func kernelID(hostName string) uint64 {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		id = []byte(hostName)
	}
	h := fnv.New64a()
	h.Write(id)
	return h.Sum64()
}

// shareMemory maps one file on every rank of a host, or on none. The file has
// a name only until they have all opened it.
func (p *Process) shareMemory(host *Group) error {
	e, ctx := p.e, context.Background()
	var offer []byte
	var layout shm.Segment
	if host.rank == 0 {
		if created, err := shm.CreateSegment(host.size); err == nil {
			defer os.Remove(created.Path)
			offer, _ = json.Marshal(created) // strings and numbers always encode
		}
	}
	offer, err := host.Bcast(ctx, 0, offer)
	if err != nil || len(offer) == 0 {
		return err
	}
	if err := json.Unmarshal(offer, &layout); err != nil {
		return fmt.Errorf("the description of shared memory: %w", err)
	}

	mapped := []byte{0}
	m, err := shm.MapSegment(layout, host.rank)
	if err == nil {
		mapped[0] = 1
	}
	err = host.Allreduce(ctx, mapped, func(left, right []byte) { left[0] &= right[0] })
	if err != nil || mapped[0] == 0 {
		m.Close()
		return err
	}

	e.memory, p.mapped = m, m
	doors := make(map[int]shm.Door, host.size)
	for r := range host.size {
		doors[host.WorldRank(r)] = m.Door(r)
	}
	e.wire.door, e.wire.doors, e.wire.deaf = doors[e.rank], doors, host.size < e.Size()
	return nil
}
