package hints

// hint is one row of the table.
type hint struct {
	key     string
	origin  string
	value   value  // zero for a hint without effect
	initial string // the default, in words
	// doc is the meaning or, for a hint without effect, the reason for that.
	doc string
	// alias marks a second way to set another hint's field. It is read back
	// only if it was given.
	alias bool
	// yields names the hints that take precedence, which come later in the table.
	yields string
}

func (h *hint) effective() bool { return h.value.set != nil }

const (
	mpi    = "MPI"
	romio  = "ROMIO"
	collio = "Collio"

	kib, mib, gib, tib = 1 << 10, 1 << 20, 1 << 30, 1 << 40

	// Keys that only a report has.
	keyAggregators = "collio_aggregators"
	keyUnused      = "collio_unused"

	keyHosts        = "cb_config_list"
	keyStripeSize   = "striping_unit"
	keyStripeCount  = "striping_factor"
	keyDevice       = "start_iodevice"
	keyLustreDevice = "romio_lustre_start_iodevice"

	byDefaultOn  = "automatic (enabled)"
	byDefaultOff = "automatic (disabled)"

	seenInView = "Collio learns the layout from the view and the call"
	noRealms   = "collio_align_domains and collio_persistent_domains shape the file domains"
	hostMemory = "Collio takes buffers in host memory only"
	noLayout   = "striping_factor and start_iodevice choose the devices"
)

// table lists every hint. Hints are applied in this order.
var table = []hint{
	{key: "cb_buffer_size", origin: mpi, initial: "chosen by the driver",
		value: size(1, gib, func(s *Settings) *int64 { return &s.StageSize }),
		doc:   "Size of a stage: the bytes that an aggregator gathers for one storage call."},
	{key: "cb_nodes", origin: mpi, initial: "chosen for the file",
		value: count(1, func(s *Settings) *int { return &s.Aggregators }),
		doc:   "Most aggregators to use. With cb_config_list too, the smaller number holds."},
	{key: keyHosts, origin: romio, initial: "any host", value: hosts,
		doc: "Hosts that may have aggregators, and how many each may have."},
	{key: "collio_pset_size", origin: collio, initial: "one pset for each I/O node, or else for each host",
		value: count(1, func(s *Settings) *int { return &s.PsetSize }),
		doc:   "Consecutive ranks of the job in a pset. Psets are dealt to the I/O nodes in turn."},
	{key: "collio_pset_aggregators", origin: collio, initial: "chosen for the file",
		value: count(1, func(s *Settings) *int { return &s.PsetAggregators }),
		doc:   "Aggregators for each pset. With cb_nodes too, the smaller total holds."},
	{key: "collio_placement", origin: collio, initial: PlaceEven, value: placement, yields: keyList,
		doc: "Where the aggregators are: spread evenly over the psets, one on each host, the first ranks, as listed, or as a function that the program registered says."},
	{key: keyList, origin: collio, initial: "none", value: aggregatorList,
		doc: "The aggregators, in the order of their file domains. It overrides every other hint on their number and place."},
	{key: "collio_align_domains", origin: collio, initial: byDefaultOn,
		value: toggle(func(s *Settings) *Switch { return &s.AlignDomains }),
		doc:   "If disabled, file domains are equal parts of the range, and two aggregators may write to one block."},
	{key: "romio_cb_pfr", origin: romio, initial: byDefaultOff, alias: true, yields: "collio_persistent_domains",
		value: toggle(func(s *Settings) *Switch { return &s.PersistentDomains }),
		doc:   "ROMIO's name for collio_persistent_domains."},
	{key: "collio_persistent_domains", origin: collio, initial: byDefaultOff,
		value: toggle(func(s *Settings) *Switch { return &s.PersistentDomains }),
		doc:   "If enabled, the first collective call fixes the size of the file domains, and each byte of the file keeps its aggregator in all later calls."},

	{key: keyStripeSize, origin: mpi, initial: "chosen by the driver",
		value: size(0, tib, func(s *Settings) *int64 { return &s.StripeSize }), // ROMIO and PnetCDF spell "not striped" as 0
		doc:   "Stripe size of a new file, on storage that takes a layout. It is read back as the file has it. File domains align to that or, if the file has no layout, to this."},
	{key: "romio_cb_fr_alignment", origin: romio, initial: "striping_unit", alias: true, yields: "cb_block_size",
		value: size(1, tib, func(s *Settings) *int64 { return &s.BlockSize }),
		doc:   "ROMIO's name for cb_block_size."},
	{key: "cb_block_size", origin: mpi, initial: "the file's block size",
		value: size(1, tib, func(s *Settings) *int64 { return &s.BlockSize }),
		doc:   "The edges between file domains lie on multiples of this size."},
	{key: keyStripeCount, origin: mpi, initial: "the directory's, or else one for each host",
		value: count(-1, func(s *Settings) *int { return &s.StripeCount }),
		doc:   "Devices to stripe a new file over (-1 for all), on storage that takes a layout. It is read back as the file has it."},
	{key: keyLustreDevice, origin: romio, initial: "any", value: device, alias: true, yields: keyDevice,
		doc: "The same as start_iodevice."},
	{key: keyDevice, origin: romio, initial: "any", value: device,
		doc: "The device, from 0, that holds the start of a new file on Lustre."},
	{key: KeyDirectRead, origin: romio, initial: "false", value: truth(func(s *Settings) *bool { return &s.DirectRead }),
		doc: "If true, reads of whole pages of a plain file bypass the host's cache."},
	{key: KeyDirectWrite, origin: romio, initial: "false", value: truth(func(s *Settings) *bool { return &s.DirectWrite }),
		doc: "The same for writes."},
	{key: "file_perm", origin: mpi, initial: "0666", value: permissions,
		doc: "Permissions of a new file, before the umask."},
	{key: KeyClass, origin: collio, initial: "chosen by the driver", value: name(func(s *Settings) *string { return &s.Class }),
		doc: "Class of service of a new file, on storage that has classes."},
	{key: "collio_size_hint", origin: collio, initial: "unknown",
		value: size(0, 1024*tib, func(s *Settings) *int64 { return &s.SizeHint }),
		doc:   "Size that a new file is expected to reach. Storage may choose its class or the size of its parts by it."},

	{key: KeyPrefetch, origin: collio, initial: byDefaultOff,
		value: option(func(s *Settings) *Switch { return &s.Prefetch }),
		doc:   "If enabled, opening the file starts to stage it from tape, in the background."},
	{key: KeyPin, origin: collio, initial: "automatic (as it is)",
		value: option(func(s *Settings) *Switch { return &s.Pin }),
		doc:   "If enabled, the file is pinned to disk, and stays so after it is closed. If disabled, it is unpinned."},
	{key: KeyOnClose, origin: collio, initial: "none", value: choice(func(s *Settings) *string { return &s.OnClose }, Migrate, Purge),
		doc: "Closing the file waits until it is copied to tape (migrate), or also drops its disk copy (purge)."},

	{key: KeySubfile, origin: collio, initial: "automatic",
		value: option(func(s *Settings) *Switch { return &s.Subfile }),
		doc:   "If enabled, a new file is kept as chunks with an index. Unless disabled, an existing one is recognised, and a shape enables it."},
	{key: "collio_subfile_shape", origin: collio, initial: "a row of bytes", value: shape(func(s *Settings) *[]int64 { return &s.SubfileShape }),
		doc: "Shape of a new subfiled array in elements, slowest dimension first."},
	{key: "collio_subfile_element", origin: collio, initial: "1",
		value: size(1, mib, func(s *Settings) *int64 { return &s.SubfileElement }),
		doc:   "Size of one element of that array."},
	{key: "collio_subfile_chunk", origin: collio, initial: "near-cubes of up to 4MiB", value: shape(func(s *Settings) *[]int64 { return &s.SubfileChunk }),
		doc: "Shape of its chunks, in elements."},
	{key: "collio_subfile_header", origin: collio, initial: "0",
		value: size(0, gib, func(s *Settings) *int64 { return &s.SubfileHeader }),
		doc:   "Bytes that come before the array in the file."},
	{key: "collio_subfile_compression", origin: collio, initial: "none", value: choice(func(s *Settings) *string { return &s.SubfileCompression }, Zstd),
		doc: "How each of its chunks is compressed."},
	{key: KeySuperfile, origin: collio, initial: "none", value: name(func(s *Settings) *string { return &s.Superfile }),
		doc: "Name of an archive of which the file is a member. The first read fetches the archive whole."},
	{key: KeyContainer, origin: collio, initial: "none", value: name(func(s *Settings) *string { return &s.Container }),
		doc: "The same, but each member is fetched by itself. It overrides collio_superfile."},

	{key: KeyAdvise, origin: collio, initial: byDefaultOff,
		value: option(func(s *Settings) *Switch { return &s.Advise }),
		doc:   "If enabled, opening the file adds the advisor's hints to those that were given."},
	{key: KeyAccessPattern, origin: collio, initial: "what the catalogue has", value: name(func(s *Settings) *string { return &s.AccessPattern }),
		doc: "How the ranks will use the file, for the advisor."},

	{key: "collective_buffering", origin: mpi, initial: "automatic", value: collectiveBuffering,
		alias: true, yields: "romio_cb_read, romio_cb_write and romio_no_indep_rw",
		doc: "Enables or disables both romio_cb_read and romio_cb_write."},
	{key: "romio_cb_read", origin: romio, initial: "automatic", yields: "romio_no_indep_rw",
		value: toggle(func(s *Settings) *Switch { return &s.CollectiveRead }),
		doc:   "Whether collective reads go through aggregators. If disabled, each rank reads its own data."},
	{key: "romio_cb_write", origin: romio, initial: "automatic", yields: "romio_no_indep_rw",
		value: toggle(func(s *Settings) *Switch { return &s.CollectiveWrite }),
		doc:   "The same for collective writes."},
	{key: "romio_no_indep_rw", origin: romio, initial: "false", value: noIndependent, alias: true,
		doc: "If true, enables both romio_cb_read and romio_cb_write, whatever they say."},

	{key: "romio_ds_read", origin: romio, initial: "automatic",
		value: toggle(func(s *Settings) *Switch { return &s.SieveRead }),
		doc:   "Whether independent reads sieve: read across the holes and keep the wanted bytes."},
	{key: KeySieveWrite, origin: romio, initial: "automatic",
		value: toggle(func(s *Settings) *Switch { return &s.SieveWrite }),
		doc:   "Whether independent writes sieve, by read-modify-write, on storage that can keep other writers out meanwhile."},
	{key: "ind_rd_buffer_size", origin: romio, initial: "chosen by the driver",
		value: size(1, gib, func(s *Settings) *int64 { return &s.SieveReadSize }),
		doc:   "Size of the buffer for sieved reads."},
	{key: "ind_wr_buffer_size", origin: romio, initial: "chosen by the driver",
		value: size(1, gib, func(s *Settings) *int64 { return &s.SieveWriteSize }),
		doc:   "Size of the buffer for sieved writes."},
	{key: "collio_read_gap", origin: collio, initial: "chosen by the driver", value: gap(func(s *Settings) *int64 { return &s.ReadGap }),
		doc: "Cost of one more extent in a read, as the bytes that could be read in that time. Smaller holes are sieved over."},
	{key: "collio_write_gap", origin: collio, initial: "chosen by the driver", value: gap(func(s *Settings) *int64 { return &s.WriteGap }),
		doc: "The same for writes."},

	{key: "collio_dispatch", origin: collio, initial: waitAll, value: dispatch,
		doc: "When a collective call starts to move data: once all ranks have checked in, eagerly without stragglers, or as a policy that the program registered says."},
	{key: "collio_eager_wait", origin: collio, initial: DefaultEagerWait.String(), value: eagerWait,
		doc: "The time scale on which eager dispatch gives up waiting for stragglers."},
	{key: "collio_order", origin: collio, initial: "file", value: order,
		doc: "Whether requests that are dispatched together are served in file order or in rank order."},
	{key: "collio_memory_limit", origin: collio, initial: FormatSize(DefaultMemoryLimit), value: memoryLimit,
		doc: "Most memory that a process takes for the buffers of one call."},
	{key: "collio_shared_memory", origin: collio, initial: byDefaultOn,
		value: toggle(func(s *Settings) *Switch { return &s.SharedMemory }),
		doc:   "Whether ranks on one host exchange data through shared memory instead of messages."},
	{key: "collio_reserve", origin: collio, initial: byDefaultOn,
		value: toggle(func(s *Settings) *Switch { return &s.Reserve }),
		doc:   "Whether space is reserved (fallocate) before a dense write, on file systems where that pays."},

	{key: "access_style", origin: mpi, doc: "Collio keeps no cache for it to tune"},
	{key: "chunked", origin: mpi, doc: seenInView},
	{key: "chunked_item", origin: mpi, doc: seenInView},
	{key: "chunked_size", origin: mpi, doc: seenInView},
	{key: "filename", origin: mpi, doc: "the name is the one given to open"},
	{key: "io_node_list", origin: mpi, doc: noLayout},
	{key: "nb_proc", origin: mpi, doc: "a file's layout does not depend on the number of ranks"},
	{key: "num_io_nodes", origin: mpi, doc: noLayout},
	{key: "mpi_assert_memory_alloc_kinds", origin: mpi, doc: hostMemory},
	{key: "mpi_memory_alloc_kinds", origin: mpi, doc: hostMemory},
	{key: "romio_aggregator_list", origin: romio, doc: "it is ROMIO's output; read " + keyAggregators + " instead"},
	{key: "romio_cb_alltoall", origin: romio, doc: "Collio chooses its exchange from where the ranks run"},
	{key: "romio_cb_ds_threshold", origin: romio, doc: "Collio sieves where the driver's costs say that it pays"},
	{key: "romio_cb_fr_type", origin: romio, doc: noRealms},
	{key: "romio_cb_fr_types", origin: romio, doc: noRealms},
	{key: "romio_filesystem_type", origin: romio, doc: "the driver follows from the file's name"},
	{key: "romio_min_fdomain_size", origin: romio, doc: "cb_block_size sets the smallest file domain"},
	{key: "romio_synchronized_flush", origin: romio, doc: "sync is always collective"},
	{key: "romio_lustre_co_ratio", origin: romio, doc: "cb_nodes sets the number of aggregators"},
	{key: "romio_lustre_coll_threshold", origin: romio, doc: "romio_cb_write says when to use aggregators"},
	{key: "romio_lustre_ds_in_coll", origin: romio, doc: "Collio sieves where the driver's costs say that it pays"},
}

var byKey = func() map[string]*hint {
	m := make(map[string]*hint, len(table))
	for i := range table {
		m[table[i].key] = &table[i]
	}
	return m
}()

// Keys lists the hints that have an effect.
func Keys() (keys []string) {
	for i := range table {
		if table[i].effective() {
			keys = append(keys, table[i].key)
		}
	}
	return keys
}
