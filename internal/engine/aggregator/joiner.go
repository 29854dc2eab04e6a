package aggregator

// joiner makes one buffer of the parts of a message. MPI moves that over a
// network several times faster than a list, which more than repays the copy.
// Messages that no longer fit in its space stay lists.
type joiner struct {
	space    []byte
	limit    int64
	used     int64
	whole    [1][]byte
	incoming []delivery
}

type delivery struct{ to, from []byte }

// reset starts a round. A node's parcels for a stage are a little over its size at most,
// unless their runs are very short.
func (j *joiner) reset(stage int64) { j.limit, j.used = stage+stage/4, 0 }

// take returns room for parts, if they are worth joining and there is some.
func (j *joiner) take(parts [][]byte) (room []byte, ok bool) {
	var size int64
	for _, p := range parts {
		size += int64(len(p))
	}
	if len(parts) < 2 || size > j.limit-j.used {
		return nil, false
	}
	j.space = sized(j.space, j.limit)
	j.whole[0] = j.space[j.used:][:size]
	j.used += size
	return j.whole[0], true
}

// sending returns what to send for parts. The list is good until the next call.
func (j *joiner) sending(parts [][]byte) [][]byte {
	room, ok := j.take(parts)
	if !ok {
		return parts
	}
	for _, p := range parts {
		room = room[copy(room, p):]
	}
	return j.whole[:]
}

// receiving returns where to receive a message that deliver will put in parts.
func (j *joiner) receiving(parts [][]byte) [][]byte {
	room, ok := j.take(parts)
	if !ok {
		return parts
	}
	for _, p := range parts {
		j.incoming, room = append(j.incoming, delivery{p, room}), room[len(p):]
	}
	return j.whole[:]
}

func (j *joiner) deliver() {
	for _, d := range j.incoming {
		copy(d.to, d.from)
	}
	clear(j.incoming)
	j.incoming = j.incoming[:0]
}
