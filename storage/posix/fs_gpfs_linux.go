package posix

const gpfsMagic = 0x47504653

// gpfsRules follow IBM Storage Scale's manual, "File consistency" and "Exceptions
// to Open Group technical standards". Its source is closed.
//
// A host caches a range only while it holds that range's token, so hosts agree on
// data, sizes and names; only a file's times may lag. Writers of one block pass
// its token to and fro.
//
// Every file is spread over all disks, so there is no layout to choose or to read.
// The block size is st_blksize. ROMIO's driver (ad_gpfs) takes it from there too,
// and relies on fcntl locks between hosts.
func gpfsRules() rules {
	return rules{name: "GPFS", costs: parallelCosts, cache: coherent, locks: true, sameInodes: true, contended: true}
}
